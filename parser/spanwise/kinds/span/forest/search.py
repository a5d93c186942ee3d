"""Running the forest's kernels, and finding the memory for them."""

import threading
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from spanwise.kinds.span.forest.tables import (
    BEST,
    CANDIDATES_END,
    CHOICE,
    FREE,
    INSIDE,
    ROOT_NODE,
    STAGE,
    Automaton,
    BestTrees,
    Candidates,
    Chart,
)
from spanwise.support.arrays import Array
from spanwise.support.jit.sizes import LANES
from spanwise.support.jit.standalone import Reused, StandaloneKernels
from spanwise.support.threads import map_on_threads

if TYPE_CHECKING:
    from spanwise.kinds.span.forest import inside
else:
    inside = StandaloneKernels("spanwise.kinds.span.forest.inside")


_UNFINISHED = -1
# A chart starts with this much room, which is ample for most pruned forests, and grows on demand.
_FIRST_WORDS = 64
_FIRST_CHILDREN = 1 << 11
_FIRST_ROWS = 1 << 15
_ROWS_PER_EDGE = 4
_GROWTH = 3
_MOST_KEPT_ROWS = 1 << 20  # A larger chart, as an exact search needs, is freed after use.
# Each word adds at most a tag and two phrases to a derivation, and each of those adds one row.
_NODES_PER_WORD = 6
_LEAST_WORDS_FOR_A_THREAD = 1500  # They take about 2 ms, which pays for starting it.


class ForestSearch:
    """Searches candidates under one grammar. Several threads may use it at once."""

    def __init__(self, grammar: Automaton) -> None:
        self.grammar = grammar
        self._reused_grammar = Reused(grammar)
        self._longest_chain = int(np.diff(grammar.chain_starts).max())
        self._of_thread = threading.local()

    def __reduce__(self) -> tuple[type, tuple[Automaton]]:
        return ForestSearch, (self.grammar,)

    def best_trees(self, candidates: Candidates, threads: int = 1) -> BestTrees:
        """Find the best tree and the log partition of each sentence of a batch."""
        sentences = len(candidates.lengths)
        count = min(threads, len(candidates.tags) // _LEAST_WORDS_FOR_A_THREAD, sentences)
        if count <= 1:
            return self._run(candidates, None)[0]
        cuts = (sentences * number // count for number in range(count + 1))
        pieces = [candidates.sentences(first, end) for first, end in pairwise(cuts)]
        return BestTrees.joined(pieces, map_on_threads(self.best_trees, pieces, count))

    def forest(self, candidates: Candidates, marks: Array | None = None) -> "Forest":
        """Fill the chart of one sentence. It is valid until this thread's next search."""
        return Forest(self, candidates, *self._run(candidates, marks))

    def room_for_trees(self, trees: int, words: int) -> Array:
        """Return room for the nodes of some trees, which have so many words in all."""
        return np.empty((2, trees + words * (1 + 2 * self._longest_chain)), np.int64)

    def _run(self, candidates: Candidates, marks: Array | None) -> tuple[BestTrees, Array, Chart]:
        lengths = candidates.lengths
        found = BestTrees(
            np.empty((len(lengths), 2)),
            np.full(len(lengths) + 1, _UNFINISHED),
            self.room_for_trees(len(lengths), len(candidates.tags)),
        )
        words = int(lengths.max())
        most_phrases = int((candidates.firsts[1:] - candidates.firsts[:-1]).max())
        children = ROOT_NODE + 1 + words * candidates.tags.shape[1] + most_phrases
        room = getattr(self._of_thread, "room", None)
        if room is None or words > room.words or children > room.chart.first_row:
            room = _Room(self.grammar, max(words, _FIRST_WORDS), max(children, _FIRST_CHILDREN))
        marks = room.no_marks if marks is None else marks
        while True:
            inside.best_trees(self._reused_grammar, candidates, marks, room.reused_chart, found)
            if found.node_start[-1] != _UNFINISHED:
                break
            room = _Room(self.grammar, room.words, room.chart.first_row, room.rows * _GROWTH)
        self._of_thread.room = room if room.rows <= _MOST_KEPT_ROWS else None
        return found, marks, room.chart


class Forest:
    """The filled chart of one sentence.

    Attributes:
        candidates: What its trees are made of.
        best_score: The best tree's score, which is -inf if there is no tree.
        log_partition: The log of the sum over all its trees.
        best_nodes: [(symbol, end), node] the best tree.
    """

    def __init__(
        self,
        search: ForestSearch,
        candidates: Candidates,
        found: BestTrees,
        marks: Array,
        chart: Chart,
    ) -> None:
        self.candidates = candidates
        self.best_score: float = found.scores.item(0, BEST)
        self.log_partition: float = found.scores.item(0, INSIDE)
        self.best_nodes = found.nodes[:, : found.node_start[1]]
        self._search = search
        self._length = len(candidates.tags)
        self._tables = search.grammar, candidates, marks, chart

    def marginals(self) -> tuple[Array, Array]:
        """Return [phrase] and [word, slot], the probability of each candidate."""
        from spanwise.kinds.span.forest.outside import marginals

        return marginals(*self._tables)

    def k_best(self, k: int) -> tuple[Array, Array]:
        """Return the scores of up to k trees, best first, and their [(symbol, end), node]."""
        from spanwise.kinds.span.forest.listing import k_best

        nodes = self._search.room_for_trees(k, k * self._length)
        scores, written = k_best(*self._tables, k, nodes)
        return scores, nodes[:, :written]

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the scores of some randomly drawn trees, and their [(symbol, end), node]."""
        from spanwise.kinds.span.forest.listing import sample

        nodes = self._search.room_for_trees(count, count * self._length)
        uniform = rng.random((count, _NODES_PER_WORD * self._length))
        scores, written = sample(*self._tables, uniform, nodes)
        return scores, nodes[:, :written]


class _Room:
    """A chart for sentences of up to so many words, children and rows."""

    def __init__(
        self, grammar: Automaton, words: int, children: int, rows: int = _FIRST_ROWS
    ) -> None:
        self.words, self.rows = words, rows
        states, symbols = grammar.step.shape
        edges = rows // _ROWS_PER_EDGE
        # Unsigned numbers spare the kernels a test for negative indices.
        self.chart = Chart(
            cells=np.empty((words, words + 1, CANDIDATES_END + 1), np.uint32),
            reach=np.empty((words, grammar.parent.max() + 1), np.uint32),
            last_end=np.empty(words, np.uint32),
            nodes=np.empty((children + rows, STAGE + 1), np.uint32),
            scores=np.empty((children + rows, INSIDE + 1)),
            edges=np.empty((edges, CHOICE + 1), np.uint32),
            weights=np.empty(edges),
            terms=np.zeros(edges + LANES, np.float32),
            sums=np.zeros(max(states, symbols) + LANES, np.float32),
            node_of=np.zeros(max(states, symbols), np.uint32),
            pending=np.empty(_NODES_PER_WORD * words, np.uint32),
            first_row=children,
        )
        self.no_marks = np.full((words, words + 1), FREE, np.int8)
        self.reused_chart = Reused(self.chart)
