"""Keeps the pickles of earlier releases loadable.

A pickle names the module and the class of each object in it. For every module that has since moved,
a stand-in is registered under the old name, and finds each class where it now lives.
"""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

TYPE_CHECKING = False  # Importing `typing` would delay the command's handling of Ctrl-C.
if TYPE_CHECKING:
    from typing import Any

# Old module -> old class name -> "new module:new class name", all within this package.
_MOVED: dict[str, dict[str, str]] = {
    "sentences": {
        "Sentence": "text.sentences:Sentence",
        "SentenceError": "text.sentences:SentenceError",
    },
    "settings": {"SettingError": "support.settings:SettingError"},
    "kinds.chunker.parser": {"ChunkerModel": "kinds.chunker.model:ChunkerModel"},
    "kinds.hybrid.parser": {"HybridModel": "kinds.hybrid.model:HybridModel"},
    "kinds.lexicalized.parser": {"LexicalizedModel": "kinds.lexicalized.model:LexicalizedModel"},
    "kinds.pcfg.parser": {"PcfgModel": "kinds.pcfg.model:PcfgModel"},
    "kinds.recursive.greedy.parser": {"GreedyModel": "kinds.recursive.greedy.model:GreedyModel"},
    "kinds.recursive.rerank.parser": {"RerankModel": "kinds.recursive.rerank.model:RerankModel"},
    "kinds.span.parser": {"SpanModel": "kinds.span.model:SpanModel"},
    "parsers": {},
    "parsers.results": {
        "Merge": "parsing.results:Merge",
        "Phrase": "parsing.results:Phrase",
        "Result": "parsing.results:Result",
    },
    "grammar.written": {},
    "grammar.written.cfg": {
        "Cfg": "written.rules.cfg:Cfg",
        "Name": "written.rules.cfg:Name",
        "Rule": "written.rules.cfg:Rule",
    },
    "textbook": {},
    "textbook.grammar": {"Grammar": "written.grammar:Grammar"},
    "textbook.cky": {"Cky": "support.old_pickles:DiscardedCache"},
    "textbook.dotted": {"Dotted": "support.old_pickles:DiscardedCache"},
}


class DiscardedCache:
    """Stands in for a table that a pickled `Grammar` had cached, and now builds again."""


def register_old_modules() -> None:
    """Register the stand-ins. Nothing is imported until a pickle asks for a class."""
    for old_module, classes in _MOVED.items():
        stand_in = ModuleType(f"spanwise.{old_module}")
        vars(stand_in)["__getattr__"] = partial(_find_class, classes)
        sys.modules[stand_in.__name__] = stand_in


def _find_class(classes: dict[str, str], old_name: str) -> Any:
    if old_name not in classes:
        raise AttributeError(old_name)
    module, name = classes[old_name].split(":")
    return getattr(import_module(f"spanwise.{module}"), name)
