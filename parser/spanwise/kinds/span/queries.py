"""The constraints and queries of a span model with no grammar, from the score of every span."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.bracketing import GRAMMAR, PHRASE, WORD, batch_of, marginals_in_pieces
from spanwise.chart.compiled import NO_LABEL, Batch, ChartItem, Semiring
from spanwise.chart.forest import ChartForest
from spanwise.chart.layout import span_bounds
from spanwise.kinds.span.labels import SpanLabels
from spanwise.parsing.chart_queries import add_marginals, add_probabilities
from spanwise.parsing.config import Config
from spanwise.parsing.mbr_decoding import mbr_trees
from spanwise.parsing.query import Query
from spanwise.parsing.results import NO_PARSE, Answer, Result
from spanwise.support.arrays import Array
from spanwise.support.k_best import best_first
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import ROOT, Scored

# The chart holds only bracketings. To list labeled trees, each PHRASE gets one more child that
# chooses its label, and each WORD one that chooses its tag. These are their symbols.
_LABEL_CHOICE = -1
_TAG_CHOICE = -2


class SentenceSpanScores:
    """All of a span model's scores for one sentence.

    Args:
        backend: Fills the charts.
        labels: The model's labels.
        sentence: The sentence, whose constraints and given tags are applied here.
        spans: [start, end, chain] the score of each label on each span.
        tags: [word, tag] the score of each tag. It is changed in place.
    """

    def __init__(
        self,
        backend: Backend,
        labels: SpanLabels,
        sentence: CheckedSentence,
        spans: Array,
        tags: Array,
    ) -> None:
        self._backend = backend
        self._labels = labels
        self._sentence = sentence
        self._spans = spans = np.pad(spans, [(0, 0), (0, 0), (0, 1)])  # No chain scores 0.
        self._tags = tags
        self._length = len(tags)
        for position, tag in labels.labeling.given_tags(sentence):
            tags[position, np.arange(tags.shape[1]) != tag] = -np.inf
        labels.apply_constraints(sentence, spans)
        self._no_phrase = spans[..., labels.no_chain].copy()  # [start, end]
        # From here on, `spans` scores a PHRASE. Only the root can be one without having a chain.
        spans[..., labels.no_chain] = -np.inf
        spans[0, self._length, labels.no_chain] = self._no_phrase[0, self._length]

    def answer(self, query: Query, config: Config) -> Answer:
        """Find the best tree, and add whatever else the query asks for."""
        ranked = list(islice(self._best_trees(), query.k_best or 1))
        if not ranked:
            return NO_PARSE
        result = Result(self._sentence.tokens, *ranked[0], k_best=ranked if query.k_best else None)
        if not (query.samples or query.probabilities or query.needs_outside):
            return result
        summed = _log_sum(self._spans)  # [start, end]
        if query.samples:
            forest = self._forest(Semiring.SUM, summed)
            rng = query.generator(config.seed, self._sentence.number)
            result.samples = [self._sample(forest, rng) for _ in range(query.samples)]
        totals, is_phrase = marginals_in_pieces(self._backend, self._batch(summed))
        total = max(float(totals[0] + _log_sum(self._tags).sum()), result.score)
        if query.probabilities:
            add_probabilities(result, total)
        if not query.needs_outside:
            return result
        marginals = self._marginals(is_phrase[0], summed)
        labeling = self._labels.labeling
        if query.marginals:
            add_marginals(result, labeling, marginals, self._length)
        if query.decode == "brackets":
            (result.tree,) = mbr_trees(
                self._backend,
                self._labels.stacking,
                labeling,
                marginals[None],
                [result.tokens],
                self._length,
                config.decoding.bracket_cost,
            )
            result.score = total
        return result

    def _batch(self, phrase: Array) -> Batch:
        return batch_of(phrase[None], np.array([self._length]), self._no_phrase)

    def _forest(self, semiring: Semiring, phrase: Array) -> ChartForest:
        chart = self._backend.chart(GRAMMAR, self._batch(phrase), semiring)[0]
        return ChartForest(GRAMMAR, semiring, chart, self._length, self._length)

    def _best_trees(self) -> Iterator[Scored]:
        """Yield every labeled and tagged tree, from the best down."""
        forest = self._forest(Semiring.MAX, self._spans.max(axis=2))
        if forest.total == -np.inf:
            return

        @cache
        def ranked_choices(node: ChartItem) -> tuple[Array, Array]:
            """Return the possible labels or tags from the best down, and their costs."""
            symbol, start, end = node
            scores = self._spans[start, end] if symbol == _LABEL_CHOICE else self._tags[start]
            order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]
            return order, -scores[order].astype(np.float64)

        def costs_of(node: ChartItem) -> Array:
            is_choice = node[0] in (_LABEL_CHOICE, _TAG_CHOICE)
            return ranked_choices(node)[1] if is_choice else forest.costs_of(node)

        def children_of(node: ChartItem, rank: int) -> Sequence[ChartItem]:
            symbol, start, end = node
            if symbol in (_LABEL_CHOICE, _TAG_CHOICE):
                return ()
            if symbol == WORD:
                return [(_TAG_CHOICE, start, end)]
            children = forest.children_of(node, rank)
            return [(_LABEL_CHOICE, start, end), *children] if symbol == PHRASE else children

        for _, nodes, ranks in best_first(forest.root, costs_of, children_of):
            chains = {}
            tags = []
            for node, rank in zip(nodes, ranks, strict=True):
                if node[0] == _LABEL_CHOICE:
                    chains[node[1:]] = ranked_choices(node)[0].item(rank)
                elif node[0] == _TAG_CHOICE:
                    tags.append(ranked_choices(node)[0].item(rank))
            yield self._tree(_spans_of(nodes), chains, tags)

    def _sample(self, forest: ChartForest, rng: np.random.Generator) -> Scored:
        """Draw a bracketing, and then each label and tag by the Gumbel-max trick."""
        nodes = forest.sample(rng).nodes
        phrases = {(start, end) for symbol, start, end in nodes if symbol == PHRASE}
        spans = _spans_of(nodes)
        chains = {}
        for span in spans:
            # Noise is drawn for every span. Skipping any would change a seed's trees.
            noise = rng.gumbel(size=self._spans.shape[2])
            if span in phrases:
                chains[span] = int((self._spans[span] + noise).argmax())
        tags = [int((scores + rng.gumbel(size=len(scores))).argmax()) for scores in self._tags]
        return self._tree(spans, chains, tags)

    def _tree(
        self, spans: list[tuple[int, int]], chains: dict[tuple[int, int], int], tags: list[int]
    ) -> Scored:
        """Build and score a tree from its spans in preorder, its phrases' labels and its tags."""
        nodes = np.array([(chains.get(span, NO_LABEL), *span) for span in spans]).T[:, None]
        (tree,) = self._labels.trees([self._sentence.tokens], nodes, np.array([tags]))
        scores = [self._spans.item(*span, chain) for span, chain in chains.items()]
        scores += [self._tags.item(position, tag) for position, tag in enumerate(tags)]
        return Scored(tree, sum(scores))

    def _marginals(self, is_phrase: Array, summed: Array) -> Array:
        """Return [row, group], given [start, end], each span's probability of being a PHRASE."""
        rows = span_bounds(self._length)
        label_shares = np.exp(self._spans[rows] - np.nan_to_num(summed[rows], neginf=0)[:, None])
        marginals = is_phrase[rows][:, None] * (label_shares @ self._labels.uses.astype(np.float32))
        tags = np.exp(self._tags - _log_sum(self._tags)[:, None])
        marginals[: self._length, : tags.shape[1]] = tags
        marginals[-1, self._labels.labeling.phrase_groups[ROOT]] += 1
        return marginals


def _spans_of(preorder: list[ChartItem]) -> list[tuple[int, int]]:
    """List the different spans of a derivation, in preorder."""
    return list(dict.fromkeys((start, end) for _, start, end in preorder))


def _log_sum(scores: Array) -> Array:
    """Take the log of the sum of exponentials over the last axis."""
    peak = np.nan_to_num(scores.max(axis=-1), neginf=0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(scores - peak[..., None]).sum(axis=-1)) + peak
