"""What the two decoders of the recursive network share."""

from collections.abc import Iterator, Sequence

import numpy as np
from tqdm import tqdm

from spanwise.chart.backends import Hardware
from spanwise.grammar.counts import GrammarCounts, count_grammar, count_treebank
from spanwise.kinds.pcfg.search import GrammarSearch
from spanwise.kinds.recursive.network import RecursiveNetwork, number_matrices
from spanwise.neural.encoder import Encoder
from spanwise.neural.parser import NeuralModel
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import Labeling
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import Merge
from spanwise.support.arrays import Array
from spanwise.trees.binarize import SymbolNode
from spanwise.trees.tree import Tree


class RecursiveModel(NeuralModel[RecursiveNetwork]):
    """A category is a label and a kind, with no splits: a group of `Labeling`. Tags come first."""

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        counts = GrammarCounts.from_parts(tables.vocabularies, tables.tensors)
        self._search, self._options = GrammarSearch(counts, config.lexicon), config.recursive
        labeling = self._search.labeling
        self._categories, self._tags = labeling.groups, len(labeling.tag_groups)
        self._names = list(labeling.groups)
        matrix_of = number_matrices(counts, labeling.group, self._options)
        self._network = RecursiveNetwork(encoder, self._options, matrix_of, self._tags)

    @classmethod
    def _count(cls, config: Config, trees: Sequence[Tree]) -> ModelParts:
        return ModelParts({}, *count_treebank(trees, config.grammar).to_parts())

    def _guess_tags(self, tokens: list[str]) -> list[str]:
        return self._search.likeliest_tags(tokens)

    def _category_of(self, labeling: Labeling) -> Array:
        """[symbol] for the symbols of any grammar counted from this model's treebank."""
        return np.array([self._categories[name] for name in labeling.groups])[labeling.group]

    def _held_out(self, trees: Sequence[SymbolNode]) -> Iterator[tuple[range, GrammarSearch]]:
        """Each fold of the trees, with a grammar counted from the others.

        A grammar is too good on its own training set, and a network would learn to trust it.
        Folds are runs of trees, since a document repeats its rare words.
        """
        folds = min(self._options.folds, len(trees))
        if folds == 1:
            yield range(len(trees)), self._search
            return
        for fold in tqdm(range(folds), "holding out", unit=" folds", leave=False, disable=None):
            first, last = (len(trees) * n // folds for n in (fold, fold + 1))
            counts = count_grammar([*trees[:first], *trees[last:]], self._config.grammar)
            yield range(first, last), GrammarSearch(counts, self._config.lexicon)

    def _merge(self, span: Sequence[int], children: Sequence[int], parts: Sequence[float]) -> Merge:
        """`span` is (category, start, end), `children` are categories, `parts` (neural, log P)."""

        def name(category: int) -> str:
            label, kind = self._names[category]
            return f"@{label}" if kind == "part" else label

        names = tuple(name(child) for child in children if child < len(self._names))
        return Merge(name(span[0]), span[1], span[2], names, parts[0], parts[1])

    def _phrase_vectors(self, spans: Array, vectors: Array) -> dict[tuple[str, int, int], Array]:
        """`spans` is [node, (category, start, end)] in preorder. Of twin nodes the upper stays."""
        found: dict[tuple[str, int, int], Array] = {}
        for (category, start, end), vector in zip(spans.tolist(), vectors, strict=True):
            label, kind = self._names[category]
            if kind == "phrase":
                found.setdefault((label, start, end), vector)
        return found
