"""Sending the warnings that a request causes to its client, and not to the server's terminal."""

import json
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

HEADER = "Spanwise-Notices"

# Proxies refuse long headers.
_MOST_NOTICES = 5
_LONGEST_NOTICE = 300
_LONGEST_HEADER = 3_000

_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Collect the warnings that this task or thread logs during a `with` block."""
    notices: list[str] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


def add(notices: Iterable[str]) -> None:
    """Give the present request the notices that another thread or process has collected for it."""
    if (collected := _collected.get()) is not None:
        collected.extend(notices)


def divert_warnings() -> None:
    """Make `collecting` work in this process. Any other message goes where it went before."""
    assert logging.lastResort
    for handler in logging.getLogger("spanwise").handlers or [logging.lastResort]:
        handler.addFilter(_is_not_collected)


def as_header(notices: list[str]) -> bytes:
    """Write notices as a JSON list in ASCII. If they are many, the last counts those left out."""
    distinct = list(dict.fromkeys(notices))
    shown = [
        notice if len(notice) <= _LONGEST_NOTICE else f"{notice[:_LONGEST_NOTICE]}..."
        for notice in distinct[:_MOST_NOTICES]
    ]
    while len(json.dumps(shown)) > _LONGEST_HEADER:
        shown.pop()
    if left_out := len(distinct) - len(shown):
        shown.append(f"and {left_out} more notice(s)")
    return json.dumps(shown).encode()


def _is_not_collected(record: logging.LogRecord) -> bool:
    collected = _collected.get()
    if collected is None or record.levelno != logging.WARNING:
        return True
    collected.append(record.getMessage())
    return False
