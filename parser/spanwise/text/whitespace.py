"""The tokenizer for text that has blanks between its tokens already."""

import re
from itertools import pairwise

from spanwise.text.sentences import Tokenized, cut_at_blanks
from spanwise.text.tokenizer import Tokenizer

_MARKS = ".!?\u0964\u061f\u3002\uff01\uff1f"
_CLOSERS = "\u201d\u00bb)\\]\u300d\u300f\uff09"
_ENDING = re.compile(
    rf"[{_MARKS}][\"'{_CLOSERS}]{{0,9}}+"
    rf"(?: (?:[{_MARKS}{_CLOSERS}]|''|-R[RSC]B-)(?!\S)){{0,9}}+\s++"
)


class WhitespaceTokenizer(Tokenizer):
    """It suits any language, since it knows only the marks that end a sentence."""

    def cut_sentence(self, text: str, origin: int) -> Tokenized:
        """Cut at blanks, and nowhere else."""
        return cut_at_blanks(text, origin)

    def cut_paragraph(self, text: str, origin: int) -> list[Tokenized]:
        """End a sentence at a final mark, unless that is part of a word and lower case follows."""
        starts = [
            ending.end()
            for ending in _ENDING.finditer(text)
            if text[ending.start() - 1].isspace()
            or not text[ending.end() : ending.end() + 1].islower()
        ]
        bounds = pairwise([0, *starts, len(text)])
        sentences = (cut_at_blanks(text[start:end], origin + start) for start, end in bounds)
        return [sentence for sentence in sentences if sentence.tokens]
