"""What a kind of parser is given to train from."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from spanwise.chart.backends import Hardware
from spanwise.evaluation.params import COLLINS
from spanwise.evaluation.parseval import score
from spanwise.trees.brackets import LocatedTree
from spanwise.trees.tree import Tree


class TrainingInput(NamedTuple):
    trees: Sequence[Tree]
    dev: Sequence[LocatedTree]  # Only ever scored: it picks an epoch, and gives no gradient.
    hardware: Hardware
    checkpoint: Path | None
    began: float  # by `time.perf_counter`

    def dev_f1(self, predicted: Sequence[Tree]) -> float:
        pairs = zip(self.dev, predicted, strict=True)
        return score(self.dev, [gold._replace(tree=tree) for gold, tree in pairs], COLLINS)["f1"]
