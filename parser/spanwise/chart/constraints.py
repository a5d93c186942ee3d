"""Required and forbidden spans, as span scores.

A span score sees only the topmost symbol of a span, but a constraint may concern any node in its
unary chain. So each symbol is copied for every set of marks that can occur from it downward, and
that set is its label. Derivations of the copy and of the original match one to one.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from spanwise.chart.compiled import CompiledGrammar
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

_MOST_RULES = 2_000_000


class SpanConstraint(NamedTuple):
    """Bit sets of marks: a span's chain must have all of the first and none of the second."""

    required: int = 0
    forbidden: int = 0

    def allows(self, marks: int) -> bool:
        return marks & self.required == self.required and not marks & self.forbidden


class ConstrainedGrammar(NamedTuple):
    grammar: CompiledGrammar
    origin: Array  # [symbol] the symbol that it copies
    label_sets: list[int]  # [label]


def constrain_grammar(
    grammar: CompiledGrammar, marks: Sequence[int], at_root: SpanConstraint
) -> ConstrainedGrammar:
    """There can be only one root, so its demand is built into the rules that it keeps."""
    rules = grammar.rules
    ids = {(symbol, own): symbol for symbol, own in enumerate(marks)}
    above: dict[int, list[tuple[int, float]]] = {}
    for (parent, child), score in zip(
        rules.unary.tolist(), grammar.unary_scores.tolist(), strict=True
    ):
        above.setdefault(child, []).append((parent, score))
    states, unary_scores = list(ids), []
    unary: list[tuple[int, int]] = []
    for number, (symbol, below) in enumerate(states):  # The list grows as copies are found.
        for parent, score in above.get(symbol, ()):
            state = (parent, marks[parent] | below)
            if parent == rules.root:
                if not at_root.allows(state[1]):
                    continue
                state = (parent, marks[parent])
            if state not in ids:
                ids[state] = len(states)
                states.append(state)
                _check_size(len(unary))
            unary.append((ids[state], number))
            unary_scores.append(score)

    origin = np.array([symbol for symbol, _ in states])
    copies: list[list[int]] = [[] for _ in marks]
    for number, symbol in enumerate(origin.tolist()):
        copies[symbol].append(number)
    _check_size(int(np.bincount(origin)[rules.binary[:, 1:]].prod(axis=1).sum()))
    binary = np.array(
        [
            (parent, *pair, rule)
            for rule, (parent, left, right) in enumerate(rules.binary.tolist())
            if parent != rules.root or at_root.allows(marks[parent])
            for pair in product(copies[left], copies[right])
        ],
        int,
    ).reshape(-1, 4)
    labels = {marks: label for label, marks in enumerate(dict.fromkeys(m for _, m in states))}
    copied = Rules(
        symbols=len(states),
        tags=rules.tags,
        root=rules.root,
        binary=binary[:, :3],
        unary=unary,
        labels=[labels[below] for _, below in states],
    )
    scored = CompiledGrammar(copied, grammar.binary_scores[binary[:, 3]], unary_scores)
    return ConstrainedGrammar(scored, origin, list(labels))


def _check_size(rules: int) -> None:
    if rules > _MOST_RULES:
        raise SpanwiseError("its constraints name too many different labels for this grammar")


def constraint_scores(
    marked: ConstrainedGrammar,
    demands: Sequence[dict[tuple[int, int], SpanConstraint]],
    lengths: Array,
) -> Array:
    """[batch, start, end, label], 0 or -inf. Whole sentences are left to `constrain_grammar`."""
    size = lengths.max() + 1
    scores = np.zeros((len(demands), size, size, len(marked.label_sets)), np.float32)
    for sentence, spans, length in zip(scores, demands, lengths, strict=True):
        for (start, end), demand in spans.items():
            if end - start < length:
                sentence[start, end, [not demand.allows(m) for m in marked.label_sets]] = -np.inf
            if demand.required:
                forbid_crossing(sentence, start, end)
    return scores


def forbid_crossing(scores: Array, start: int, end: int) -> None:
    """In [start, end, ...]. With nothing crossing a span, a binary tree must contain it."""
    scores[:start, start + 1 : end] = scores[start + 1 : end, end + 1 :] = -np.inf
