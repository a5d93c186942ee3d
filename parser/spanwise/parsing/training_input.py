"""What a kind of model is given to train from."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spanwise.chart.backends import Hardware
from spanwise.evaluation.parseval import score
from spanwise.languages.language import Params
from spanwise.parsing.history import History
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.soft_targets import SoftTarget
from spanwise.support.arrays import Array
from spanwise.support.files.output import OutputFile
from spanwise.support.process_group import ProcessGroup
from spanwise.treebanks.brackets import LocatedTree
from spanwise.trees.function_tags import FunctionTags
from spanwise.trees.tree import Tree


class TrainingInput(NamedTuple):
    """The data and the setting of one training run."""

    trees: Sequence[Tree]
    weights: Array  # [tree] how often it counts in one epoch, on average
    dev: Sequence[LocatedTree]  # These only choose the best epoch. They give no gradient.
    hardware: Hardware
    checkpoint: OutputFile | None
    began: float  # When the run started, by `time.perf_counter`.
    init: ModelParts | None  # The model to fine-tune, if `model.init` names one.
    corpus: Array  # [tree] which path of `data.train` it is from
    # For each tree, those of its phrases in preorder. It is empty for a kind that learns none.
    function_tags: Sequence[Sequence[FunctionTags]]
    soft_targets: Sequence[SoftTarget]  # A teacher's, for the first trees.
    scoring: Params  # For the dev set.
    group: ProcessGroup = ProcessGroup()
    report: Callable[[History], None] = lambda _: None  # It is called after each epoch.

    def weighted_trees(self, seed: int) -> list[Tree]:
        """Repeat or leave out trees by their weights, for a kind that counts them only once."""
        return [self.trees[index] for index in draw_epoch(self.weights, seed, 0).tolist()]

    def dev_f1(self, predicted: Sequence[Tree]) -> float:
        """Return the labeled F1 of a tree for each dev sentence."""
        pairs = zip(self.dev, predicted, strict=True)
        located = [gold._replace(tree=tree) for gold, tree in pairs]
        return score(self.dev, located, self.scoring)["f1"]


def draw_epoch(weights: Array, seed: int, epoch: int) -> Array:
    """Return the indices of the trees that one epoch reads, in ascending order and with repeats.

    A tree of weight 2 is read twice in every epoch. A tree of weight 0.2 is read once in every five
    epochs, and the seed decides in which, so each epoch reads a different fifth of its corpus.
    """
    offsets = np.random.default_rng(seed).random(len(weights))
    copies = np.floor(offsets + (epoch + 1) * weights) - np.floor(offsets + epoch * weights)
    return np.repeat(np.arange(len(weights)), copies.astype(int))
