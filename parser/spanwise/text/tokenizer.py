"""`Tokenizer`, the interface through which a model cuts text into sentences and tokens."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from spanwise.text.accents import compositions
from spanwise.text.colour_codes import ESCAPE, without_colours
from spanwise.text.convention import TextOptions
from spanwise.text.mapped import Change, changed
from spanwise.text.sentences import Tokenized, in_source

Offsets = list[tuple[int, int]]
PICTURES = r"\u2600-\u27bf\u2b00-\u2bff\U0001f000-\U0001faff"  # The characters of emoji.
DIRECTION_MARKS = r"\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069"  # They are never drawn.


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

    def mended_words(self, text: str) -> Iterable[Change]:
        """Give the changes that join the words which the end of a line has broken."""
        return ()

    def plain_characters(self, text: str) -> Iterable[Change]:
        """Give the changes that replace look-alikes of usual characters. Tokens stay as typed."""
        return ()

    def ends_at_line_break(self, line: str, next_line: str, is_punctuated: bool) -> bool:
        """Say whether a writer's own line break ends a sentence, though no final mark does.

        `is_punctuated` says whether the paragraph ends in a final mark.
        """
        return False

    def is_name(self, word: str) -> bool:
        """Say whether a word is surely a name, even if it is typed in capitals."""
        return False

    def form_of(self, token: str, previous: str) -> str:
        """Spell a token as the model's treebank does. `previous` is the character before it."""
        return token

    def tokenize(self, text: str, origin: int = 0) -> Tokenized:
        """Cut one sentence, as it was typed."""
        return self._cut(text, origin, lambda plain, start: [self.cut_sentence(plain, start)])[0]

    def split(self, text: str, origin: int = 0) -> list[Tokenized]:
        """Cut a paragraph, as it was typed."""
        return self._cut(text, origin, self.cut_paragraph)

    def already_cut(self, text: str, offsets: Offsets, origin: int = 0) -> Tokenized:
        """Make a sentence of the tokens that lie at some offsets of a text."""
        tokens = [text[start:end] for start, end in offsets]
        forms = [self.form_of(text[start:end], text[start - 1 : start]) for start, end in offsets]
        trimmed = text[offsets[0][0] : offsets[-1][1]] if tokens else ""
        return Tokenized(tokens, forms, [(origin + a, origin + b) for a, b in offsets], trimmed)

    def _cut(
        self, text: str, origin: int, cut: Callable[[str, int], list[Tokenized]]
    ) -> list[Tokenized]:
        """Cut only what is to be read, which is `visible`, and lead the offsets back to `text`."""
        visible = without_colours(text) if ESCAPE in text else None
        shown = visible.text if visible else text
        visible = changed(shown, self.mended_words(shown), visible)
        if not visible:
            return self._cut_as_if_plain(text, origin, cut)
        sentences = self._cut_as_if_plain(visible.text, 0, cut)
        return [in_source(sentence, visible, text, origin) for sentence in sentences]

    def _cut_as_if_plain(
        self, text: str, origin: int, cut: Callable[[str, int], list[Tokenized]]
    ) -> list[Tokenized]:
        """Let unusual characters change neither the cuts nor the forms, but keep them in tokens."""
        plain = changed(text, compositions(text), None)
        composed = plain.text if plain else text
        plain = changed(composed, self.plain_characters(composed), plain)
        if not plain:
            return cut(text, origin)
        sentences = [in_source(sentence, plain, text, origin) for sentence in cut(plain.text, 0)]
        return [
            sentence._replace(tokens=[text[a - origin : b - origin] for a, b in sentence.offsets])
            for sentence in sentences
        ]
