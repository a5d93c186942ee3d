"""Writing records as CSV, in which text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from spanwise.errors import SpanwiseError

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")


def csv_lines(records: Iterable[Mapping[str, Any]], if_empty: Sequence[str]) -> Iterator[str]:
    """Yield a header, and a line for each record. None is an empty cell.

    The columns are the first record's keys, or `if_empty` when there is no record.
    """
    columns: list[str] | None = None
    for record in records:
        if columns is None:
            columns = list(record)
            yield csv_line(columns)
        if extra := record.keys() - columns:
            raise SpanwiseError(
                f"{record['file']}: needs the column {min(extra)}, which the files before it did "
                "not; put it first, or give it alone"
            )
        yield csv_line(map(record.get, columns))
    if columns is None:
        yield csv_line(if_empty)


def csv_line(cells: Iterable[Any]) -> str:
    """Write one row, with its line end."""
    line = io.StringIO()
    # With only \n as its line end, the library would not quote a cell that has a \r.
    csv.writer(line, lineterminator="\r\n").writerow(map(_as_text, cells))
    return f"{line.getvalue()[:-2]}\n"


def _as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
