"""A batched constituency parser for CPU and GPU.

`load` opens a trained model and `train` makes one. Both return a `Parser`. `Grammar` parses with a
grammar that you write, `evaluate` scores trees against a treebank, and `measure` gives the
syntactic complexity of documents. `sweep` runs an experiment, and `compare` tests two systems.
"""

from spanwise import chart
from spanwise.errors import SpanwiseError
from spanwise.support.lazy import lazy_names
from spanwise.support.old_pickles import register_old_modules

TYPE_CHECKING = False  # Importing `typing` would delay the command's handling of Ctrl-C.
if TYPE_CHECKING:
    from spanwise.chunks.iob import Chunked
    from spanwise.evaluation.parseval import evaluate
    from spanwise.kinds.loading import load
    from spanwise.measures.measure import measure
    from spanwise.parsing.parser import Parser
    from spanwise.parsing.results import Merge, Phrase, Result
    from spanwise.text.sentences import Sentence
    from spanwise.training.comparing import compare
    from spanwise.training.run import train
    from spanwise.training.sweep import sweep
    from spanwise.treebanks.reading import read_trees
    from spanwise.trees.search.matches import Match
    from spanwise.trees.tree import Tree
    from spanwise.trees.universal.graph import Word
    from spanwise.trees.universal.predicates import Argument, Predicate
    from spanwise.written.forest import Forest
    from spanwise.written.grammar import Grammar

__all__ = [
    "Argument",
    "Chunked",
    "Forest",
    "Grammar",
    "Match",
    "Merge",
    "Parser",
    "Phrase",
    "Predicate",
    "Result",
    "Sentence",
    "SpanwiseError",
    "Tree",
    "Word",
    "chart",
    "compare",
    "evaluate",
    "load",
    "measure",
    "read_trees",
    "sweep",
    "train",
]

__getattr__ = lazy_names(
    __name__,
    Argument="trees.universal.predicates",
    Chunked="chunks.iob",
    Forest="written.forest",
    Grammar="written.grammar",
    Match="trees.search.matches",
    Merge="parsing.results",
    Parser="parsing.parser",
    Phrase="parsing.results",
    Predicate="trees.universal.predicates",
    Result="parsing.results",
    Sentence="text.sentences",
    Tree="trees.tree",
    Word="trees.universal.graph",
    compare="training.comparing",
    evaluate="evaluation.parseval",
    load="kinds.loading",
    measure="measures.measure",
    read_trees="treebanks.reading",
    sweep="training.sweep",
    train="training.run",
)


register_old_modules()
