"""The kinds of input, which are the values of --input."""

from pathlib import PurePath

from spanwise.text.markup.kinds import MARKUP_OF_SUFFIX, MARKUPS

INPUTS = ("text", *MARKUPS, "lines", "tokens", "tagged", "columns", "conllu")
TABLE_INPUTS = ("csv", "jsonl")
TREES = "trees"
A_SENTENCE_A_LINE = ("lines", "tokens", "tagged")


def suffix_of(file: str) -> str:
    """Return the suffix that tells a file's kind, which comes before any .gz or .xz."""
    return PurePath(file.lower().removesuffix(".gz").removesuffix(".xz")).suffix


def kind_of_file(file: str, kind: str | None) -> str:
    """Return the kind that the user has named, or else the one that the file's suffix shows."""
    return kind or MARKUP_OF_SUFFIX.get(suffix_of(file), "text")
