"""A batched constituency parser."""

from typing import TYPE_CHECKING

from spanwise import chart
from spanwise.errors import SpanwiseError
from spanwise.lazy import lazy_names
from spanwise.trees.tree import Tree

if TYPE_CHECKING:
    from spanwise.evaluation.parseval import evaluate
    from spanwise.experiments.run import train
    from spanwise.parsers.base import Parser
    from spanwise.parsers.loading import load
    from spanwise.parsers.results import Result
    from spanwise.sentences import Sentence
    from spanwise.textbook.forest import Forest
    from spanwise.textbook.grammar import Grammar
    from spanwise.trees.treebank import read_trees

__all__ = [
    "Forest",
    "Grammar",
    "Parser",
    "Result",
    "Sentence",
    "SpanwiseError",
    "Tree",
    "chart",
    "evaluate",
    "load",
    "read_trees",
    "train",
]

__getattr__ = lazy_names(
    __name__,
    Forest="textbook.forest",
    Grammar="textbook.grammar",
    Parser="parsers.base",
    Result="parsers.results",
    Sentence="sentences",
    evaluate="evaluation.parseval",
    load="parsers.loading",
    read_trees="trees.treebank",
    train="experiments.run",
)
