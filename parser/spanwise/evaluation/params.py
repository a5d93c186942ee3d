"""EVALB's parameters, which say what counts as a bracket, and the .prm files that hold them."""

from dataclasses import dataclass
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.support.files import PathLike, name_of, read_lines


@dataclass(frozen=True)
class Params:
    """Scoring parameters. The defaults are EVALB's for a key that a file leaves out."""

    labeled: bool = True
    cutoff_length: int = 40
    max_errors: int = 10
    deleted: frozenset[str] = frozenset()  # Labels that are not scored, and tags whose words go.
    uncounted: frozenset[str] = frozenset()  # Tags that add nothing to a sentence's length.
    quote_tags: frozenset[str] = frozenset()
    equal_labels: tuple[tuple[str, str], ...] = ()
    equal_words: tuple[tuple[str, str], ...] = ()
    deleted_words: frozenset[str] = frozenset()  # These go whatever their tags, as in disco-dop.


COLLINS = Params(
    deleted=frozenset({"TOP", "-NONE-", ",", ":", "``", "''", "."}),
    uncounted=frozenset({"-NONE-"}),
    equal_labels=(("ADVP", "PRT"),),
)

_NUMBERS = {"LABELED": "labeled", "CUTOFF_LEN": "cutoff_length", "MAX_ERROR": "max_errors"}
_SETS = {
    "DELETE_LABEL": "deleted",
    "DELETE_LABEL_FOR_LENGTH": "uncounted",
    "DELETE_WORD": "deleted_words",
    "QUOTE_LABEL": "quote_tags",
}
# These switch on disco-dop's other measures. With the value 0, scoring is as it is here.
_SWITCHES = {"DISC_ONLY", "TED", "DEP", "LA", "DELETE_ROOT_PRETERMS"}
_PAIRS = {"EQ_LABEL": "equal_labels", "EQ_WORD": "equal_words"}


def read_params(path: PathLike, encoding: str | None = None) -> Params:
    """Read an EVALB .prm file."""
    values: dict[str, Any] = {}
    for number, line in enumerate(read_lines(path, encoding), 1):
        key, *arguments = line.split() or ["#"]
        if key.startswith("#") or key == "DEBUG":
            continue
        place = f"{name_of(path)}:{number}"
        if key not in {*_NUMBERS, *_SETS, *_PAIRS, *_SWITCHES}:
            raise SpanwiseError(f"{place}: unknown key {key[:40]!r}")
        wanted = 2 if key in _PAIRS else 1
        # "#" is a Penn tag too, so it opens a comment only after the values.
        if len(arguments) > wanted and arguments[wanted].startswith("#"):
            del arguments[wanted:]
        if len(arguments) != wanted:
            raise SpanwiseError(f"{place}: {key} takes {wanted} value(s), not {len(arguments)}")
        if key in _SWITCHES:
            if arguments != ["0"]:
                raise SpanwiseError(f"{place}: spanwise does not offer {key}, so it must be 0")
        elif key in _PAIRS:
            values[_PAIRS[key]] = (*values.get(_PAIRS[key], ()), tuple(arguments))
        elif key in _SETS:
            values[_SETS[key]] = values.get(_SETS[key], frozenset()).union(arguments)
        elif arguments[0].isdecimal():
            value = int(arguments[0])
            values[_NUMBERS[key]] = bool(value) if key == "LABELED" else value
        else:
            raise SpanwiseError(f"{place}: {key} takes a whole number, not {arguments[0]!r}")
    if not values:
        raise SpanwiseError(f"{name_of(path)}: holds no parameters")
    return Params(**values)
