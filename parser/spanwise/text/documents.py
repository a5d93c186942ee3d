"""Cutting whole texts into sentences, whether they are plain or have markup."""

from typing import TYPE_CHECKING

from spanwise.errors import SpanwiseError
from spanwise.text.markup.kinds import MARKUP_CHOICES, MARKUPS, PARAGRAPHS
from spanwise.text.notices import TextNotices
from spanwise.text.prose import split_prose
from spanwise.text.sentences import Tokenized

if TYPE_CHECKING:
    from spanwise.text.tokenizer import Tokenizer


class DocumentSplitter:
    """Cuts texts of one kind. Each kind of notice is given only for the first that calls for it.

    Args:
        tokenizer: The model's.
        markup: One of `MARKUPS`, or `PARAGRAPHS` or None for plain text.
        for_html: How the user would ask for HTML to be read, or None to give no notices.
    """

    def __init__(self, tokenizer: "Tokenizer", markup: str | None, for_html: str | None) -> None:
        if markup is not None and markup not in MARKUP_CHOICES:
            choices = ", ".join(MARKUP_CHOICES)
            raise SpanwiseError(f"markup should be {choices} or None, not {markup!r}")
        self._tokenizer = tokenizer
        self._markup = markup
        self._notices = TextNotices(for_html) if for_html else None

    def split(self, text: str, name: str) -> list[Tokenized]:
        """Return a text's sentences. Its `name` is for messages."""
        if self._markup in MARKUPS:
            from spanwise.text.markup.splitting import split_markup

            return list(split_markup(text, self._markup, name, self._tokenizer))
        if self._notices:
            self._notices.check(text, name)
        lines = text.splitlines(keepends=True)
        return list(split_prose(lines, self._tokenizer, is_wrapped=self._markup != PARAGRAPHS))
