"""The tokenizer for English, in the style of the Penn Treebank and its successors."""

from itertools import pairwise

from spanwise.languages.english.tokenizing.broken_words import line_breaks_in_words
from spanwise.languages.english.tokenizing.sentence_ends import sentence_ends
from spanwise.languages.english.tokenizing.tokens import cut, treebank_form
from spanwise.text.mapped import MappedText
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

    def with_words_mended(self, text: str, within: MappedText | None) -> MappedText | None:
        """Tell a broken word from a compound by a list of words."""
        if text.find("\n", 0, -1) < 0 or not (changes := list(line_breaks_in_words(text))):
            return None
        mended = MappedText(within)
        mended.add_replacing(text, 0, len(text), changes)
        return mended

    def form_of(self, token: str, previous: str) -> str:
        """Spell quotes, dashes and runs of marks as the treebank does."""
        return treebank_form(token, previous, self.options)
