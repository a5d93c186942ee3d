"""A batched constituency parser.

Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spanwise.errors import SpanwiseError
from spanwise.trees.tree import Tree

if TYPE_CHECKING:
    from spanwise.evaluation.parseval import evaluate
    from spanwise.experiments.run import train
    from spanwise.parsers.base import Parser
    from spanwise.parsers.loading import load
    from spanwise.parsers.sentences import Result
    from spanwise.trees.treebank import read_trees

__all__ = ["Parser", "Result", "SpanwiseError", "Tree", "evaluate", "load", "read_trees", "train"]

_HOMES = {
    "Parser": "parsers.base",
    "Result": "parsers.sentences",
    "evaluate": "evaluation.parseval",
    "load": "parsers.loading",
    "read_trees": "trees.treebank",
    "train": "experiments.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spanwise' has no attribute '{name}'")
    return getattr(import_module(f"spanwise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
