"""Translating a user's required and forbidden spans for the chart engine."""

from typing import NamedTuple

from spanwise.chart.compiled import CompiledGrammar
from spanwise.chart.constraints import ConstrainedGrammar, SpanConstraint, constrain_grammar
from spanwise.parsing.labeling import Labeling
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.binarize import Symbol
from spanwise.trees.tree import ROOT

# The lowest bit of a label set stands for any phrase. Each constrained label has a higher one.
_ANY_PHRASE = 1


class ConstrainedLabels(NamedTuple):
    """What decides a constrained grammar. Sentences that agree in this share one."""

    labels: tuple[str, ...]
    at_root: SpanConstraint


def span_constraints_of(
    sentence: CheckedSentence, labeling: Labeling
) -> tuple[ConstrainedLabels, dict[tuple[int, int], SpanConstraint]]:
    """Return the labels that a sentence's constraints name, and the constraint on each span."""
    constraints = labeling.constraints_of(sentence)
    labels = tuple(sorted({c.label for c in constraints if c.label is not None}))
    by_span: dict[tuple[int, int], SpanConstraint] = {}
    for is_required, label, start, end in constraints:
        bit = _ANY_PHRASE if label is None else _bit_of(label, labels)
        required, forbidden = by_span.get((start, end), SpanConstraint())
        if is_required:
            required |= bit
        else:
            forbidden |= bit
        by_span[start, end] = SpanConstraint(required, forbidden)
    at_root = by_span.get((0, len(sentence.tokens)), SpanConstraint())
    return ConstrainedLabels(labels, at_root), by_span


def constrained_grammar(
    grammar: CompiledGrammar, labeling: Labeling, wanted: ConstrainedLabels
) -> tuple[ConstrainedGrammar, Labeling]:
    """Copy a grammar so that it can enforce constraints on some labels, and label the copy."""

    def label_bits(symbol: Symbol) -> int:
        if symbol.kind != "phrase" or symbol.label == ROOT:
            return 0
        return _ANY_PHRASE | _bit_of(symbol.label, wanted.labels)

    bits = [label_bits(symbol) for symbol in labeling.symbols]
    constrained = constrain_grammar(grammar, bits, wanted.at_root)
    symbols = [labeling.symbols[symbol] for symbol in constrained.origin.tolist()]
    return constrained, Labeling(symbols)


def _bit_of(label: str, labels: tuple[str, ...]) -> int:
    return _ANY_PHRASE << (1 + labels.index(label)) if label in labels else 0
