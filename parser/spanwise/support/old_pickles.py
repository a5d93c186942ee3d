"""Keeps the pickles of earlier releases loadable.

A pickle names the module and the class of each object in it. For every module that has since moved,
a stand-in is registered under the old name, and finds each class where it now lives.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

# Each old module, and the one that has its classes now. All are within this package.
_MOVED = {
    "sentences": "text.sentences",
    "settings": "support.settings",
    "parsers": "parsing",
    "parsers.results": "parsing.results",
    "grammar.written": "written",
    "grammar.written.cfg": "written.rules.cfg",
    "textbook": "written",
    "textbook.grammar": "written.grammar",
    "textbook.cky": "support.old_pickles",
    "textbook.dotted": "support.old_pickles",
}
_KINDS = (
    "chunker",
    "hybrid",
    "lexicalized",
    "pcfg",
    "recursive.greedy",
    "recursive.rerank",
    "span",
)
_MOVED |= {f"kinds.{kind}.parser": f"kinds.{kind}.model" for kind in _KINDS}


class DiscardedCache:
    """Stands in for a table that a pickled `Grammar` had cached, and now builds again."""


Cky = Dotted = DiscardedCache


def register_old_modules() -> None:
    """Register the stand-ins. Nothing is imported until a pickle asks for a class."""
    for old_module, new_module in _MOVED.items():
        stand_in = ModuleType(f"spanwise.{old_module}")
        vars(stand_in)["__getattr__"] = partial(_find_class, f"spanwise.{new_module}")
        sys.modules[stand_in.__name__] = stand_in


def _find_class(module: str, name: str) -> object:
    if not name[0].isupper():  # Some tools ask every module for attributes such as __file__.
        raise AttributeError(name)
    return getattr(import_module(module), name)
