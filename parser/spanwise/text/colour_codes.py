"""Passing over a terminal's colour codes, while offsets still count them."""

import re

from spanwise.text.mapped import MappedText

# Colours and cursor moves, then links and titles, and then the choice of a character set.
_CODE = re.compile(r"\x1b(?:\[[0-?]{0,64}[ -/]?[@-~]|\][^\x07\x1b]*+(?:\x07|\x1b\\)|[()][0-9A-Z])")
ESCAPE = "\x1b"


def without_colours(typed: str) -> MappedText:
    """Return some text without its codes."""
    visible = MappedText()
    visible.add_replacing(typed, 0, len(typed), ((*c.span(), "") for c in _CODE.finditer(typed)))
    return visible


def shown(typed: str) -> str:
    """Return some text without its codes, and with no map back to the source."""
    return _CODE.sub("", typed) if ESCAPE in typed else typed
