"""The other columns of a table's row, which go with each of its results."""

import json
import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from spanwise.errors import SpanwiseError

log = logging.getLogger(__name__)

_NEGATIVE_NUMBER = re.compile(r"-(?:0|[1-9][0-9]*)(?:\.[0-9]{1,6})?")


class FieldChoice:
    """Keeps the fields that --fields names, or all of them if it was not given."""

    def __init__(self, names: Sequence[str] | None) -> None:
        self._names = names
        self._unseen = dict.fromkeys(names or ())
        self._others: dict[str, Any] | None = None  # The fields of the first row.

    def of(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Return the chosen fields of a row. One that it lacks is None."""
        if self._names is None:
            return fields
        if self._unseen:
            self._others = fields if self._others is None else self._others
            self._unseen = {name: None for name in self._unseen if name not in fields}
        return {name: fields.get(name) for name in self._names}

    def check(self, place: str) -> None:
        """Refuse a name that no row so far has had."""
        if self._unseen and self._others is not None:
            others = ", ".join(f"{name!r:.60}" for name in self._others) or "none"
            raise SpanwiseError(
                f"{place}: --fields names {next(iter(self._unseen))!r}, which no row has; "
                f"the other columns are {others}"
            )


class FieldColumns:
    """The columns that fields get in a table of ours. They are settled by the first rows.

    Args:
        first_rows: The fields of those rows.
        taken: The table's own columns. A field with such a name gets "field." before it.
    """

    def __init__(self, first_rows: Iterable[Mapping[str, Any]], taken: Collection[str]) -> None:
        self.names = tuple(dict.fromkeys(name for fields in first_rows for name in fields))
        self.header: list[str] = []
        for name in self.names:
            column = name
            while (
                column in taken
                or column in self.header
                or (column != name and column in self.names)
            ):
                column = f"field.{column}"
            self.header.append(column)
        self._seen = set(self.names)

    def check(self, fields: Mapping[str, Any], place: str) -> None:
        """Give a notice of each field that comes too late to have a column."""
        for name in fields.keys() - self._seen:
            self._seen.add(name)
            message = (
                "%s: the field %r is left out, since the first rows lack it; --fields can name it"
            )
            log.warning(message, place, name)


def field_cells(fields: Mapping[str, Any], names: Iterable[str]) -> list[Any]:
    """Return the cells of some fields, for `csv_line`."""
    return [_as_cell(fields.get(name)) for name in names]


def _as_cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    # A negative number is no formula, so it needs no apostrophe.
    return Decimal(value) if isinstance(value, str) and _NEGATIVE_NUMBER.fullmatch(value) else value
