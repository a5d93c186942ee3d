"""Reading EVALB's .prm files, whose parameters say what counts as a bracket."""

from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.languages.language import Params
from spanwise.support.files.reading import PathLike, name_of, read_lines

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
