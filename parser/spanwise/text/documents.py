"""Cutting whole texts into sentences, whether they are plain or have markup."""

import logging
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from spanwise.errors import SpanwiseError
from spanwise.text.markup.kinds import MARKUPS, looks_like_html
from spanwise.text.prose import split_prose
from spanwise.text.sentences import Tokenized

if TYPE_CHECKING:
    from spanwise.text.tokenizer import Tokenizer

log = logging.getLogger(__name__)


class DocumentSplitter:
    """Cuts texts of one kind. Of the plain ones that look like HTML, the first gets a notice.

    Args:
        tokenizer: The model's.
        markup: One of `MARKUPS`, or None for plain text.
        for_html: How the user would ask for HTML to be read, or None to give no notice.
    """

    def __init__(self, tokenizer: "Tokenizer", markup: str | None, for_html: str | None) -> None:
        if markup is not None and markup not in MARKUPS:
            raise SpanwiseError(f"markup should be {', '.join(MARKUPS)} or None, not {markup!r}")
        self._tokenizer = tokenizer
        self._markup = markup
        self._notice = HtmlNotice(for_html)

    def split(self, text: str, name: str) -> list[Tokenized]:
        """Return a text's sentences. Its `name` is for messages."""
        if self._markup:
            from spanwise.text.markup.splitting import split_markup

            return list(split_markup(text, self._markup, name, self._tokenizer))
        self._notice.check(text, name)
        return list(split_prose(text.splitlines(keepends=True), self._tokenizer))


class HtmlNotice:
    """Warns once of plain text that looks like HTML. `for_html` is the option that reads HTML."""

    def __init__(self, for_html: str | None) -> None:
        self._for_html = for_html
        self._has_warned = False

    def checked(self, lines: Iterable[str], name: str) -> Iterator[str]:
        """Pass on the lines of a plain text, and give the notice if one of them calls for it."""
        for number, line in enumerate(lines, 1):
            if "<" in line:
                self.check(line, f"{name}:{number}")
            yield line

    def check(self, text: str, place: str) -> None:
        """Give the notice if a text calls for it."""
        if self._for_html and not self._has_warned and looks_like_html(text):
            self._has_warned = True
            message = "%s: this looks like HTML, whose tags are read as words unless you add %s"
            log.warning(message, place, self._for_html)
