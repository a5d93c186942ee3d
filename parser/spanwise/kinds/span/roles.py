"""Adding function tags to the finished trees of a batch. This file needs no torch."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.batching import Started
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.scorer import BatchScores
from spanwise.parsing.results import Answer, Result, replace_trees, trees_of
from spanwise.support.arrays import Array, with_rows
from spanwise.trees.function_tags import with_function_tags

_PHRASES_AT_ONCE = 1 << 16  # This bounds the function tagger's memory, if there are many trees.
# Penn's tag for the agent of a passive, and those that make a "by" phrase an adverbial instead.
_AGENT = "LGS"
_ADVERBIALS = frozenset({"MNR", "LOC", "TMP", "DIR", "EXT", "PRP", "BNF"})


def start_function_tags(
    answers: Sequence[Answer], scores: BatchScores, labels: SpanLabels, backend: Backend
) -> Started[Answer]:
    """Queue the tagger for every tree of the answers, which are then tagged in place."""
    results = {row: answer for row, answer in enumerate(answers) if isinstance(answer, Result)}
    listed = [(row, tree) for row, result in results.items() for tree in trees_of(result)]
    if not listed:
        return answers
    rows, trees = zip(*listed, strict=True)
    by_tree = list(map(labels.phrases_of, trees))
    phrases = with_rows(by_tree, rows)
    firsts = range(0, max(len(phrases), 1), _PHRASES_AT_ONCE)
    pieces = (phrases[first : first + _PHRASES_AT_ONCE] for first in firsts)
    wait = backend.start_download(*map(scores.function_tags, pieces))

    def finish() -> Sequence[Answer]:
        chosen = _chosen_tags(np.concatenate(wait()), by_tree, labels.function_tags)
        for result in results.values():
            replace_trees(result, lambda tree: with_function_tags(tree, chosen))
        return answers

    return finish


def _chosen_tags(
    logits: Array, by_tree: list[Array], tags: Sequence[str]
) -> Iterator[tuple[str, ...]]:
    """Yield the tags of each phrase, given its row of [phrase, tag]."""
    has_tag = logits > 0
    if _AGENT in tags:
        _settle_agents(has_tag, logits, by_tree, tags)
    return (tuple(compress(tags, flags)) for flags in has_tag.tolist())


def _settle_agents(
    has_tag: Array, logits: Array, by_tree: list[Array], tags: Sequence[str]
) -> None:
    """Where an agent's "by" phrase is also an adverbial, keep only the likelier of the two tags.

    Each tag is chosen by itself, so "paid by wire transfer" could otherwise be given both readings.
    """
    agent = tags.index(_AGENT)
    is_adverbial = np.array([tag in _ADVERBIALS for tag in tags])
    firsts = np.cumsum([0, *map(len, by_tree)])
    for phrase in np.flatnonzero(has_tag[:, agent]).tolist():
        tree = np.searchsorted(firsts, phrase, "right") - 1
        around = firsts[tree] + _phrase_and_parents(by_tree[tree], phrase - firsts[tree])
        is_rival = has_tag[around] & is_adverbial
        if (logits[around][is_rival] >= logits[phrase, agent]).any():
            has_tag[phrase, agent] = False
        else:
            has_tag[around] &= ~is_rival


def _phrase_and_parents(phrases: Array, phrase: int) -> Array:
    """Return the rows of a phrase, its parent, and any coordinations that the parent is part of.

    `phrases` is one tree's [phrase, (start, end, label, parent's label)], in preorder.
    """
    _, end, label, parent_label = phrases[: phrase + 1].T
    # In preorder, a phrase's ancestors are the earlier phrases that end no sooner.
    upward = np.flatnonzero(end >= end[phrase])[::-1]
    is_kept = (upward == phrase) | (label[upward] == parent_label[phrase])
    return upward[np.logical_and.accumulate(is_kept)]
