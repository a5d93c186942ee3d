"""Required and forbidden phrases, expressed as span scores.

A span score sees only the topmost symbol of a span, but a constraint may concern any node in the
span's unary chain. So the grammar is copied, and each symbol gets a copy for every set of
constrained labels that can occur in a chain from that symbol downward. The span scores then allow
or forbid those sets. The derivations of the copy match those of the original one to one.

A set of labels is held as the bits of an integer.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from spanwise.chart.compiled import CompiledGrammar
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

_MAX_RULES = 2_000_000

_Copy = tuple[int, int]  # (the original symbol, the set of labels from it downward)


class SpanConstraint(NamedTuple):
    """The labels that one span's unary chain must all have, and those that it must not have."""

    required: int = 0
    forbidden: int = 0

    def allows(self, label_set: int) -> bool:
        """Say whether a chain with this set of labels meets the constraint."""
        return label_set & self.required == self.required and not label_set & self.forbidden


class ConstrainedGrammar(NamedTuple):
    """The copy of a grammar whose span scores can express constraints."""

    grammar: CompiledGrammar
    origin: Array  # [symbol] the symbol of the original grammar that it copies
    label_sets: list[int]  # The set of labels that each column of the span scores stands for.


def constrain_grammar(
    grammar: CompiledGrammar, label_bits: Sequence[int], at_root: SpanConstraint
) -> ConstrainedGrammar:
    """Copy a grammar so that each symbol knows which constrained labels are in its chain.

    Args:
        grammar: The original grammar.
        label_bits: For each symbol, the set of constrained labels that it has itself.
        at_root: The constraint on the whole sentence. A grammar has only one root symbol, so this
            is enforced by dropping the root's rules that break it.
    """
    rules = grammar.rules
    copies, unary, unary_scores = _copy_unary_rules(grammar, label_bits, at_root)
    origin = np.array([symbol for symbol, _ in copies])
    copies_of: list[list[int]] = [[] for _ in label_bits]
    for number, symbol in enumerate(origin.tolist()):
        copies_of[symbol].append(number)
    _check_size(int(np.bincount(origin)[rules.binary[:, 1:]].prod(axis=1).sum()))
    binary_rows = [
        (parent, *children, rule)
        for rule, (parent, left, right) in enumerate(rules.binary.tolist())
        if parent != rules.root or at_root.allows(label_bits[parent])
        for children in product(copies_of[left], copies_of[right])
    ]
    binary = np.array(binary_rows, int).reshape(-1, 4)  # [rule, (parent, left, right, original)]
    label_sets = list(dict.fromkeys(label_set for _, label_set in copies))
    column_of = {label_set: column for column, label_set in enumerate(label_sets)}
    copied = Rules(
        symbols=len(copies),
        tags=rules.tags,
        root=rules.root,
        binary=binary[:, :3],
        unary=unary,
        labels=[column_of[label_set] for _, label_set in copies],
    )
    scored = CompiledGrammar(copied, grammar.binary_scores[binary[:, 3]], unary_scores)
    return ConstrainedGrammar(scored, origin, label_sets)


def _copy_unary_rules(
    grammar: CompiledGrammar, label_bits: Sequence[int], at_root: SpanConstraint
) -> tuple[list[_Copy], list[tuple[int, int]], list[float]]:
    """Return every copy that unary rules can build, the rules between them, and their scores."""
    parents_of: dict[int, list[tuple[int, float]]] = {}
    scored_rules = zip(grammar.rules.unary.tolist(), grammar.unary_scores.tolist(), strict=True)
    for (parent, child), score in scored_rules:
        parents_of.setdefault(child, []).append((parent, score))
    # The first copy of each symbol has nothing below it, and keeps the original's number.
    copies: list[_Copy] = list(enumerate(label_bits))
    ids = {copy: number for number, copy in enumerate(copies)}
    unary: list[tuple[int, int]] = []
    scores: list[float] = []
    for number, (symbol, label_set) in enumerate(copies):  # The list grows as copies are found.
        for parent, score in parents_of.get(symbol, ()):
            copy = (parent, label_bits[parent] | label_set)
            if parent == grammar.rules.root:
                if not at_root.allows(copy[1]):
                    continue
                copy = (parent, label_bits[parent])
            if copy not in ids:
                ids[copy] = len(copies)
                copies.append(copy)
                _check_size(len(unary))
            unary.append((ids[copy], number))
            scores.append(score)
    return copies, unary, scores


def _check_size(rules: int) -> None:
    if rules > _MAX_RULES:
        raise SpanwiseError("its constraints name too many different labels for this grammar")


def constraint_scores(
    constrained: ConstrainedGrammar,
    constraints: Sequence[dict[tuple[int, int], SpanConstraint]],
    lengths: Array,
) -> Array:
    """Turn each sentence's constraints, by (start, end), into span scores.

    Returns:
        [batch, start, end, label set], which is 0 where allowed and -inf elsewhere.
    """
    size = lengths.max() + 1
    scores = np.zeros((len(constraints), size, size, len(constrained.label_sets)), np.float32)
    for sentence_scores, by_span, length in zip(scores, constraints, lengths, strict=True):
        for (start, end), constraint in by_span.items():
            if end - start < length:  # `constrain_grammar` has dealt with the whole sentence.
                is_ruled_out = [not constraint.allows(bits) for bits in constrained.label_sets]
                sentence_scores[start, end, is_ruled_out] = -np.inf
            if constraint.required:
                forbid_crossing(sentence_scores, start, end)
    return scores


def forbid_crossing(scores: Array, start: int, end: int) -> None:
    """Give -inf to every span that crosses a span, in a table of [start, end, ...].

    A binary tree with no span that crosses a given span must contain that span.
    """
    scores[:start, start + 1 : end] = -np.inf
    scores[start + 1 : end, end + 1 :] = -np.inf
