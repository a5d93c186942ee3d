"""Reading a query's answer from the forest of one sentence."""

from collections import defaultdict
from functools import cache
from operator import itemgetter

import numpy as np

from spanwise.chart.backends import BATCH_MEMORY_MB, Hardware, choose_backend
from spanwise.chart.backends.base import Backend
from spanwise.chart.layout import span_rows
from spanwise.kinds.span.forest.search import Forest
from spanwise.kinds.span.labels import SpanLabels
from spanwise.parsing.chart_queries import MIN_MARGINAL, add_probabilities
from spanwise.parsing.config import Config
from spanwise.parsing.mbr_decoding import mbr_trees
from spanwise.parsing.query import Query
from spanwise.parsing.results import Result
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import ROOT, Scored, Tree

_SpanMarginals = dict[tuple[str, int, int], float]
_NEGLIGIBLE = MIN_MARGINAL / 1000  # Even the sum of many such marginals would be left out.


def answer_from(
    forest: Forest,
    log_probability: float,
    sentence: CheckedSentence,
    labels: SpanLabels,
    query: Query,
    config: Config,
) -> Result:
    """Find the best tree, and add whatever else the query asks for.

    `log_probability` is that of all the forest's trees together.
    """

    def scored(scores: Array, nodes: Array) -> list[Scored]:
        trees = labels.labeling.build(nodes[0], nodes[1], [sentence.tokens] * len(scores), False)
        shares = np.minimum(scores - forest.log_partition, 0)
        return list(map(Scored, trees, (log_probability + shares).tolist()))

    best = np.array([forest.best_score]), forest.best_nodes
    ranked = scored(*(forest.k_best(query.k_best) if query.k_best else best))
    result = Result(sentence.tokens, *ranked[0], k_best=ranked if query.k_best else None)
    if query.samples:
        rng = query.generator(config.seed, sentence.number)
        result.samples = scored(*forest.sample(query.samples, rng))
    if query.probabilities:
        add_probabilities(result, log_probability)
    if query.needs_outside:
        spans, tags = _marginals(forest, labels)
        if query.marginals:
            result.span_marginals, result.tag_marginals = spans, tags
        if query.decode == "brackets":
            cost = config.decoding.bracket_cost
            result.tree = _mbr_tree(spans, tags, sentence.tokens, labels, cost)
            result.score = log_probability
    return result


def _marginals(forest: Forest, labels: SpanLabels) -> tuple[_SpanMarginals, list[dict[str, float]]]:
    """Return the marginals of the labeled spans, and of each word's tags, likeliest first."""
    of_phrase, of_tag = forest.marginals()
    spans: _SpanMarginals = defaultdict(float, {(ROOT, 0, len(of_tag)): 1.0})
    is_kept = of_phrase > _NEGLIGIBLE
    phrases = forest.candidates.phrases[is_kept].tolist()
    for (start, end, chain), marginal in zip(phrases, of_phrase[is_kept].tolist(), strict=True):
        for label in labels.chains[chain]:
            spans[label, start, end] += marginal
    ranked = sorted(spans.items(), key=itemgetter(1), reverse=True)

    tags: list[dict[str, float]] = [{} for _ in of_tag]
    word, slot = np.nonzero(of_tag >= MIN_MARGINAL)
    columns = np.minimum(of_tag[word, slot], 1), word, forest.candidates.tags[word, slot]
    for marginal, own, tag in sorted(zip(*map(np.ndarray.tolist, columns), strict=True))[::-1]:
        tags[own][labels.tags[tag]] = marginal
    return {span: marginal for span, marginal in ranked if marginal >= MIN_MARGINAL}, tags


def _mbr_tree(
    spans: _SpanMarginals,
    tags: list[dict[str, float]],
    tokens: list[str],
    labels: SpanLabels,
    cost: float,
) -> Tree:
    """Decode for minimum Bayes risk: find the tree with the most expected correct brackets."""
    labeling, length = labels.labeling, len(tokens)
    rows = span_rows(length)
    table = np.zeros((1, length * (length + 1) // 2, len(labeling.groups)), np.float32)
    for (label, start, end), marginal in spans.items():
        table[0, rows[start, end], labeling.phrase_groups[label]] = marginal
    for word, own in enumerate(tags):
        table[0, word, [labeling.tag_groups[tag] for tag in own]] = list(own.values())
    (tree,) = mbr_trees(_host(), labels.stacking, labeling, table, [tokens], length, cost)
    return tree


@cache
def _host() -> Backend:
    """Return the CPU's backend. The marginals are on the host, wherever the network runs."""
    return choose_backend(Hardware("cpu", "cpu", 1), BATCH_MEMORY_MB << 20)
