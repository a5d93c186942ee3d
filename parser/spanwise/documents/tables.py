"""Reading one column of a table: CSV as spreadsheets save it, or a JSON object a line."""

import csv
import json
import logging
import math
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import peek

log = logging.getLogger(__name__)

_ONE_COLUMN = "\x1f"  # Text does not have this delimiter, so each record is one cell.
_DELIMITERS = (_ONE_COLUMN, ",", ";", "\t", "|")
# Programs often write tabs, or a single column, and treat quotes as ordinary text.
_OFTEN_UNQUOTED = ("\t", _ONE_COLUMN)
_NAMED_DELIMITER = re.compile(r'"?sep=(.)"?[,;]*$')  # Excel reads this line, and does not show it.
_EVIDENCE_LINES = 200
_LONGEST_CELL = 100_000_000
# Python writes these three, but they are not JSON. NaN mostly stands for a missing value.
_NOT_JSON = {"NaN": None, "Infinity": "Infinity", "-Infinity": "-Infinity"}
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")


class Row(NamedTuple):
    """One row of a table."""

    number: int  # As a spreadsheet numbers it. In JSON Lines, this is the line.
    line: int  # The line of the file on which it begins.
    content: str | list[str]  # The chosen column's text, or its tokens.
    fields: dict[str, Any]  # The other columns.


class _Layout(NamedTuple):
    """One way to read a CSV file, and the first records that it gives."""

    delimiter: str
    has_quoting: bool
    records: list[list[str]]


def read_csv(
    lines: Iterator[str], name: str, column: str | None, quoting: str = "auto"
) -> Iterator[Row]:
    """Stream the rows below the header. The header is the row that names `column`.

    `quoting` is "double" if a cell may be in double quotes, "none" if they are text, or "auto".
    """
    csv.field_size_limit(_LONGEST_CELL)
    head, lines = peek(lines, _EVIDENCE_LINES, lambda _: 1)
    named = _NAMED_DELIMITER.match(head[0]) if head else None
    if named:
        head = head[1:]
        next(lines)
    layouts = [
        _try_layout(head, delimiter, quoting)
        for delimiter in ([named[1]] if named else _DELIMITERS)
    ]
    layout, title_rows, position = _find_header(layouts, name, column)
    if any(map(_width, layout.records[:title_rows])):
        log.warning(
            "%s: the header is row %d; the rows above it are left out", name, title_rows + 1
        )
    names = _distinct_names(layout.records[title_rows])
    records = _records(lines, layout, name, 2 if named else 1, quoting == "auto")
    for number, (line, cells) in islice(enumerate(records, 1), title_rows + 1, None):
        if _width(cells) > len(names):
            raise SpanwiseError(
                f"{name}:{line}: row {number} has {_width(cells)} cells, but the header has "
                f"{len(names)}; a cell with {layout.delimiter!r} in it must be in double quotes"
            )
        if len(names) == 1 or _width(cells):
            fields = dict(zip(names, cells + [""] * len(names), strict=False))
            yield Row(number, line, fields.pop(names[position]), fields)


def _reader(lines: Iterable[str], delimiter: str, has_quoting: bool) -> Any:
    return csv.reader(
        (f"{line}\n" for line in lines),
        delimiter=delimiter,
        quoting=csv.QUOTE_MINIMAL if has_quoting else csv.QUOTE_NONE,
        skipinitialspace=delimiter in ",;",
        strict=True,
    )


def _try_layout(head: list[str], delimiter: str, quoting: str) -> _Layout:
    records: list[list[str]] = []
    try:
        records.extend(_reader(head, delimiter, has_quoting=quoting != "none"))
    except csv.Error as error:
        is_cut_short = "end of data" in str(error) and len(head) >= _EVIDENCE_LINES - 1
        if quoting == "auto" and delimiter in _OFTEN_UNQUOTED and not is_cut_short:
            with suppress(csv.Error):
                return _Layout(delimiter, False, list(_reader(head, delimiter, has_quoting=False)))
    return _Layout(delimiter, quoting != "none", records)


def _records(
    lines: Iterator[str], layout: _Layout, name: str, line: int, guesses: bool
) -> Iterator[tuple[int, list[str]]]:
    """Yield each record's first line and its cells.

    With `guesses`, a quote that would break its row or swallow other rows is read as text, where
    the delimiter makes that likely. Otherwise it gets an error or a warning.
    """
    taken: list[str] = []  # The lines of the record that is being read.
    put_back: deque[str] = deque()
    has_warned = False

    def remaining() -> Iterator[str]:
        while (text := put_back.popleft() if put_back else next(lines, None)) is not None:
            taken.append(text)
            yield text

    def warn(message: str) -> None:
        nonlocal has_warned
        if not has_warned:
            log.warning("%s:%d: %s; --quoting double or none settles it", name, line, message)
        has_warned = True

    reader = _reader(remaining(), layout.delimiter, layout.has_quoting)
    while True:
        taken.clear()
        try:
            cells = next(reader, None)
        except csv.Error as error:
            if not (guesses and layout.delimiter in _OFTEN_UNQUOTED):
                raise SpanwiseError(
                    f'{name}:{line}: this row is not CSV ({error}); a quoted cell ends with ", and '
                    'a " inside it is written twice. If quotes are only text, add --quoting none'
                ) from None
            is_text = True
        else:
            if cells is None:
                return
            may_be_rows = guesses and _may_be_several_rows(taken, cells, layout.delimiter)
            is_text = may_be_rows and layout.delimiter == "\t"
            if may_be_rows and not is_text:
                warn(f"a quote joins {len(taken)} lines into one row, though each could be a row")
        if is_text:
            warn("the quotes of this row are read as text, since they enclose no cell")
            put_back.extendleft(reversed(taken[1:]))
            del taken[1:]
            cells = taken[0].split(layout.delimiter)
            reader = _reader(remaining(), layout.delimiter, layout.has_quoting)
        yield line, cells or []
        line += len(taken)


def _may_be_several_rows(lines: list[str], cells: list[str], delimiter: str) -> bool:
    """Say whether the lines that a quoted cell has joined look like rows of their own."""
    if len(lines) == 1:
        return False
    if delimiter == "\t":  # Text seldom has a tab in it.
        return any("\t" in cell and "\n" in cell for cell in cells)
    return all(line.count(delimiter) >= len(cells) - 1 for line in lines)


def _width(cells: list[str]) -> int:
    """Count the cells up to the last one that is filled."""
    return max((number for number, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _find_header(layouts: list[_Layout], name: str, column: str | None) -> tuple[_Layout, int, int]:
    """Return the layout, the number of rows above the header, and the column's position."""
    found = []
    for layout in layouts:
        widest_above = 0
        for row, cells in enumerate(layout.records):
            # A title is narrower than the header. So a cell of data is not taken for a name.
            could_be_header = widest_above <= 1 or _width(cells) > widest_above
            if could_be_header and (positions := _positions_of(column, cells)):
                found.append((layout, row, positions))
            widest_above = max(widest_above, _width(cells))
    if not found:
        raise _no_such_column(name, column, _likeliest_header(layouts))
    layout, row, positions = max(found, key=lambda own: _width(own[0].records[own[1]]))
    if len(positions) > 1:
        raise SpanwiseError(f"{name}: {len(positions)} columns are named {column!r}; rename one")
    return layout, row, positions[0]


def _positions_of(column: str | None, cells: list[str]) -> list[int]:
    """Find a name among some cells. Capitals count only where they tell two names apart."""
    if not column:
        return []
    names = [cell.strip() for cell in cells]
    exact = [place for place, heading in enumerate(names) if heading == column.strip()]
    wanted = column.strip().casefold()
    return exact or [place for place, heading in enumerate(names) if heading.casefold() == wanted]


def _likeliest_header(layouts: list[_Layout]) -> list[str]:
    """Guess the header from the rows' shape alone, for an error to list."""
    best: list[str] = []
    for layout in layouts:
        sizes = Counter(len(cells) for cells in layout.records if _width(cells))
        for size, count in sizes.most_common(1):
            if 2 * count >= sizes.total():
                header = max(
                    (record for record in layout.records if len(record) == size), key=_width
                )
                best = max(best, header, key=len)
    return [cell.strip() for cell in best if cell.strip()]


def _distinct_names(header: list[str]) -> list[str]:
    """Name every column. One with no name, or with an earlier one's, gets its number."""
    names: list[str] = []
    for number, cell in enumerate(header, 1):
        name = cell.strip() or f"column {number}"
        while name in names:
            name = f"{name} (column {number})"
        names.append(name)
    return names


def _no_such_column(place: str, column: str | None, names: Iterable[str]) -> SpanwiseError:
    problem = f"there is no column {column!r}" if column else "choose a column with --column"
    listed = ", ".join(f"{name!r:.60}" for name in names)
    return SpanwiseError(
        f"{place}: {problem}; " + (f"the columns are {listed}" if listed else "the table is empty")
    )


def read_json_lines(lines: Iterable[str], name: str, column: str | None) -> Iterator[Row]:
    """Stream a row for each JSON object. Its `column` is text, a list of tokens, or null."""
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        place = f"{name}:{number}"
        fields = json_object(line, place)
        if column not in fields:
            raise _no_such_column(place, column, fields)
        content = fields.pop(column)
        if content is None:
            content = ""
        is_tokens = isinstance(content, list) and all(isinstance(token, str) for token in content)
        if not (is_tokens or isinstance(content, str)):
            found = f"{json.dumps(content):.60}"
            raise SpanwiseError(f"{place}: {column!r} should be text or tokens, not {found}")
        if is_tokens and not all(map(str.strip, content)):
            raise SpanwiseError(f"{place}: {column!r} has a blank token; leave such tokens out")
        yield Row(number, number, content, fields)


def _finite_or_text(number: str) -> float | str:
    """Keep a number that is too large for a float as it was written, since JSON has no infinity."""
    return value if math.isfinite(value := float(number)) else number


def json_object(line: str, place: str) -> dict[Any, Any]:
    """Read one line of JSON Lines. `place` is its file and line, for messages."""
    advice = "each line should be one whole JSON object"
    try:
        fields = json.loads(line, parse_float=_finite_or_text, parse_constant=_NOT_JSON.get)
    except json.JSONDecodeError as error:
        raise SpanwiseError(f"{place}:{error.colno}: {error.msg}; {advice}") from None
    except (RecursionError, ValueError) as error:
        raise SpanwiseError(f"{place}: {error}") from None
    if not isinstance(fields, dict):
        raise SpanwiseError(f"{place}: {advice}, not a {type(fields).__name__}")
    if "\\u" in line and (half := _HALF_CHARACTER.search(json.dumps(fields, ensure_ascii=False))):
        raise SpanwiseError(f"{place}: {half[0]!a} is only half of a character")
    return fields
