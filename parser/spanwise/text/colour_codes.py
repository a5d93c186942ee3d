"""Passing over a terminal's colour codes, while offsets still count them."""

import re

from spanwise.text.mapped import MappedText, without

# Colours and cursor moves, then links and titles, and then the choice of a character set.
_CODE = re.compile(r"\x1b(?:\[[0-?]{0,64}[ -/]?[@-~]|\][^\x07\x1b]*+(?:\x07|\x1b\\)|[()][0-9A-Z])")
ESCAPE = "\x1b"


def without_colours(typed: str) -> MappedText:
    """Return some text without its codes."""
    return without(_CODE.finditer(typed), typed)


def shown(typed: str) -> str:
    """Do the same, where no offsets are needed."""
    return _CODE.sub("", typed) if ESCAPE in typed else typed
