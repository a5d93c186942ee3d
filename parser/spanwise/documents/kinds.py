"""The kinds of input, which are the values of --input, and the options that go with them."""

from typing import NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.support.files.office.opening import OFFICE_SUFFIXES
from spanwise.text.markup.kinds import MARKUP_OF_SUFFIX, MARKUPS, PARAGRAPHS, suffix_of

PROSE_INPUTS = ("text", PARAGRAPHS)
INPUTS = (*PROSE_INPUTS, *MARKUPS, "lines", "tokens", "tagged", "columns", "conllu")
TABLE_INPUTS = ("csv", "jsonl")
TABLE_OF_SUFFIX = {".csv": "csv", ".tsv": "csv", ".jsonl": "jsonl"}
TREES = "trees"
A_SENTENCE_A_LINE = ("lines", "tokens", "tagged")


class InputOptions(NamedTuple):
    """How to read the input. The fields are the values of the options with those names."""

    kind: str | None = None  # --input
    column: str | None = None
    encoding: str | None = None
    quoting: str = "auto"
    markup: str | None = None
    fields: tuple[str, ...] | None = None

    def check(self) -> None:
        """Refuse an option that the kind of input has no use for."""
        for option in ("column", "markup"):
            if getattr(self, option) is not None and self.kind not in TABLE_INPUTS:
                raise SpanwiseError(f"--{option} needs --input csv or --input jsonl")
        if self.quoting != "auto" and self.kind != "csv":
            raise SpanwiseError("--quoting needs --input csv")


def kind_of_file(file: str, kind: str | None, default: str = "text") -> str:
    """Return the kind that the user has named, or else the one that the file's suffix shows."""
    suffix = suffix_of(file)
    return kind or MARKUP_OF_SUFFIX.get(suffix, "text" if suffix in OFFICE_SUFFIXES else default)
