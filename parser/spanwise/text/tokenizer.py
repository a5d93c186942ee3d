"""`Tokenizer`, the interface through which a model cuts text into sentences and tokens."""

from abc import ABC, abstractmethod

from spanwise.text.colour_codes import ESCAPE, without_colours
from spanwise.text.convention import TextOptions
from spanwise.text.mapped import MappedText
from spanwise.text.sentences import Tokenized, in_source

Offsets = list[tuple[int, int]]
PICTURES = r"\u2600-\u27bf\u2b00-\u2bff\U0001f000-\U0001faff"  # The characters of emoji.


class Tokenizer(ABC):
    """A subclass supplies the two abstract methods, which see only text that is to be read.

    In every method, `origin` is the offset of the text within the whole input.
    """

    def __init__(
        self, options: TextOptions, sentence_openers: frozenset[str] = frozenset()
    ) -> None:
        self.options = options
        self.sentence_openers = sentence_openers  # As in `Language`.

    @abstractmethod
    def cut_sentence(self, text: str, origin: int) -> Tokenized:
        """Cut one sentence into tokens."""

    @abstractmethod
    def cut_paragraph(self, text: str, origin: int) -> list[Tokenized]:
        """Cut a paragraph into sentences, none of which is empty."""

    def check(self) -> None:  # noqa: B027 - most tokenizers need nothing installed
        """Raise an error if this tokenizer could not run."""

    def with_words_mended(self, text: str, within: MappedText | None) -> MappedText | None:
        """Join the words that the end of a line has broken. Return None if there are none."""
        return None

    def form_of(self, token: str, previous: str) -> str:
        """Spell a token as the model's treebank does. `previous` is the character before it."""
        return token

    def tokenize(self, text: str, origin: int = 0) -> Tokenized:
        """Cut one sentence, as it was typed."""
        if visible := self._visible(text):
            return in_source(self.cut_sentence(visible.text, 0), visible, text, origin)
        return self.cut_sentence(text, origin)

    def split(self, text: str, origin: int = 0) -> list[Tokenized]:
        """Cut a paragraph, as it was typed."""
        if visible := self._visible(text):
            sentences = self.cut_paragraph(visible.text, 0)
            return [in_source(sentence, visible, text, origin) for sentence in sentences]
        return self.cut_paragraph(text, origin)

    def already_cut(self, text: str, offsets: Offsets, origin: int = 0) -> Tokenized:
        """Make a sentence of the tokens that lie at some offsets of a text."""
        tokens = [text[start:end] for start, end in offsets]
        forms = [self.form_of(text[start:end], text[start - 1 : start]) for start, end in offsets]
        trimmed = text[offsets[0][0] : offsets[-1][1]] if tokens else ""
        return Tokenized(tokens, forms, [(origin + a, origin + b) for a, b in offsets], trimmed)

    def _visible(self, text: str) -> MappedText | None:
        """Return the text that is to be read, or None if that is all of it."""
        visible = without_colours(text) if ESCAPE in text else None
        return self.with_words_mended(visible.text if visible else text, visible) or visible
