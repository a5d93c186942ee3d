"""The tokenizer for English, in the style of the Penn Treebank and its successors."""

from collections.abc import Iterable
from itertools import pairwise

from spanwise.languages.english.tokenizing.broken_words import line_breaks_in_words
from spanwise.languages.english.tokenizing.line_breaks import line_ends_sentence
from spanwise.languages.english.tokenizing.look_alikes import look_alikes
from spanwise.languages.english.tokenizing.sentence_ends import sentence_ends
from spanwise.languages.english.tokenizing.tokens import cut, treebank_form
from spanwise.languages.english.vocabulary import is_ordinary
from spanwise.text.mapped import Change
from spanwise.text.sentences import Tokenized
from spanwise.text.tokenizer import Tokenizer


class EnglishTokenizer(Tokenizer):
    """Cuts hyphens and contractions, and spells quotes, as the model's treebank does."""

    def cut_sentence(self, text: str, origin: int) -> Tokenized:
        """Cut by `token_pattern`, and then see to abbreviations and to words such as "dont"."""
        tokens, forms, offsets = cut(text, self.options, origin)
        trimmed = text[offsets[0][0] - origin : offsets[-1][1] - origin] if tokens else ""
        return Tokenized(tokens, forms, offsets, trimmed)

    def cut_paragraph(self, text: str, origin: int) -> list[Tokenized]:
        """Find the sentences first, and then their tokens."""
        bounds = pairwise([0, *sentence_ends(text), len(text)])
        sentences = (self.cut_sentence(text[start:end], origin + start) for start, end in bounds)
        return [sentence for sentence in sentences if sentence.tokens]

    def mended_words(self, text: str) -> Iterable[Change]:
        """Tell a broken word from a compound by a list of words."""
        return line_breaks_in_words(text) if text.find("\n", 0, -1) >= 0 else ()

    def plain_characters(self, text: str) -> Iterable[Change]:
        """See to full-width characters, ligatures, and accents that are typed for apostrophes."""
        return look_alikes(text) if not text.isascii() or "`" in text else ()

    def ends_at_line_break(self, line: str, next_line: str, is_punctuated: bool) -> bool:
        """Go by the words on either side."""
        return line_ends_sentence(line, next_line, is_punctuated)

    def is_name(self, word: str) -> bool:
        """Take any word that is seldom written in lower case for a name."""
        return not is_ordinary(word)

    def form_of(self, token: str, previous: str) -> str:
        """Spell quotes, dashes and runs of marks as the treebank does."""
        return treebank_form(token, previous, self.options)
