"""What the two decoders of the recursive network share."""

from collections.abc import Iterator, Sequence

import numpy as np
from tqdm import tqdm

from spanwise.chart.backends import Hardware
from spanwise.grammar.counts import GrammarCounts, count_grammar, count_treebank
from spanwise.grammar.splits import Splitter
from spanwise.kinds.pcfg.model import ModelWithPcfg
from spanwise.kinds.pcfg.search import GrammarSearch
from spanwise.kinds.recursive.network import SHARED_MATRICES, RecursiveNetwork, number_matrices
from spanwise.neural.encoder import Encoder
from spanwise.neural.model import NeuralModel
from spanwise.neural.transfer import AxisNames, output_layer
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import Labeling
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import Merge
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array
from spanwise.trees.binarize import SymbolNode
from spanwise.trees.tree import Tree


class RecursiveModel(ModelWithPcfg, NeuralModel[RecursiveNetwork]):
    """A PCFG together with a recursive network.

    The network works with categories. A category is a label and a kind, without state splits, and
    so is one group of the PCFG's `Labeling`. The categories of tags come first.
    """

    fills_charts = False  # The reranker lists its candidates on a CPU backend of its own.

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        counts = GrammarCounts.from_parts(tables.vocabularies, tables.tensors)
        self._use_counts(counts)
        self._options = config.recursive
        labeling = self.search.labeling
        self._categories = labeling.groups  # The number of each (label, kind).
        self._names = list(labeling.groups)  # The (label, kind) of each number.
        self._tags = len(labeling.tag_groups)
        matrix_of = number_matrices(counts, labeling.group, self._options)
        self.network = RecursiveNetwork(encoder, self._options, matrix_of, self._tags)

    @classmethod
    def count_tables(cls, config: Config, data: TrainingInput) -> ModelParts:
        """Count the PCFG."""
        counts = count_treebank(data.trees, config.grammar, config.heads, _counts_in(data.init))
        return ModelParts({}, *counts.to_parts())

    def axis_names(self) -> AxisNames:
        """Name the categories that the network scores, and the pair that each matrix serves."""
        names = [*self._names, None]  # The last stands for a missing child.
        pairs = [(names[left], names[right]) for left, right in self.network.own_pairs()]
        return {
            **output_layer("tagger", self._names[: self._tags]),
            **output_layer("labeler", self._names),
            "own": [[*range(SHARED_MATRICES), *pairs]],
        }

    def _binarized(self, trees: Sequence[Tree]) -> list[SymbolNode]:
        earlier = _counts_in(self.earlier_tables)
        symbols = earlier.symbols if earlier else ()
        splitter = Splitter(self.config.grammar, self.config.heads, trees, symbols)
        return [splitter.split(tree) for tree in trees]

    def _category_of(self, labeling: Labeling) -> Array:
        """Return [symbol], the categories of any grammar that was counted from this treebank."""
        return np.array([self._categories[name] for name in labeling.groups])[labeling.group]

    def _held_out(self, trees: Sequence[SymbolNode]) -> Iterator[tuple[range, GrammarSearch]]:
        """Yield the indices of each fold of the trees, with a grammar counted from the others.

        A grammar is too good on its own training trees, and the network would learn to trust it too
        much. Each fold is a run of consecutive trees, because a document repeats its rare words.
        """
        folds = min(self._options.folds, len(trees))
        if folds == 1:
            yield range(len(trees)), self.search
            return
        for fold in tqdm(range(folds), "holding out", unit=" folds", leave=False, disable=None):
            first = len(trees) * fold // folds
            end = len(trees) * (fold + 1) // folds
            others = [*trees[:first], *trees[end:]]
            counts = count_grammar(others, self.config.grammar, _counts_in(self.earlier_tables))
            yield range(first, end), GrammarSearch(counts, self.config.lexicon)

    def _describe_merge(
        self, node: Sequence[int], children: Sequence[int], scores: Sequence[float]
    ) -> Merge:
        """Describe a (category, start, end), given its children's categories and its two scores."""

        def name(category: int) -> str:
            label, kind = self._names[category]
            return f"@{label}" if kind == "part" else label

        category, start, end = node
        neural, log_p = scores
        # The category after the last stands for a missing child.
        child_names = tuple(name(child) for child in children if child < len(self._names))
        return Merge(name(category), start, end, child_names, neural, log_p)

    def _phrase_vectors(self, nodes: Array, vectors: Array) -> dict[tuple[str, int, int], Array]:
        """Key the phrases' vectors by span. `nodes` is [node, (category, start, end)] in preorder.

        If two nodes have the same label and span, the upper one's vector is kept.
        """
        found: dict[tuple[str, int, int], Array] = {}
        for (category, start, end), vector in zip(nodes.tolist(), vectors, strict=True):
            label, kind = self._names[category]
            if kind == "phrase":
                found.setdefault((label, start, end), vector)
        return found


def _counts_in(parts: ModelParts | None) -> GrammarCounts | None:
    return GrammarCounts.from_parts(parts.vocabularies, parts.tensors) if parts else None
