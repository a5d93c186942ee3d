"""Users' required and forbidden spans, in the engine's terms."""

from typing import NamedTuple

from spanwise.chart.compiled import CompiledGrammar
from spanwise.chart.constraints import ConstrainedGrammar, SpanConstraint, constrain_grammar
from spanwise.parsing.labeling import Labeling
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.binarize import Symbol
from spanwise.trees.tree import ROOT

_ANY_PHRASE = 1  # The first bit of a mark; each constrained label has one of the others.


class ConstrainedLabels(NamedTuple):
    """Sentences with the same scheme can share a marked grammar."""

    labels: tuple[str, ...]
    at_root: SpanConstraint


def span_constraints_of(
    job: CheckedSentence, labeling: Labeling
) -> tuple[ConstrainedLabels, dict[tuple[int, int], SpanConstraint]]:
    constraints = labeling.constraints_of(job)
    labels = tuple(sorted({c.label for c in constraints if c.label is not None}))
    demands: dict[tuple[int, int], SpanConstraint] = {}
    for is_required, wanted, start, end in constraints:
        mark = _ANY_PHRASE if wanted is None else _bit(labels, wanted)
        required, forbidden = demands.get((start, end), SpanConstraint())
        demands[start, end] = (
            SpanConstraint(required | mark, forbidden)
            if is_required
            else SpanConstraint(required, forbidden | mark)
        )
    return ConstrainedLabels(labels, demands.get((0, len(job.tokens)), SpanConstraint())), demands


def marked_grammar(
    grammar: CompiledGrammar, labeling: Labeling, scheme: ConstrainedLabels
) -> tuple[ConstrainedGrammar, Labeling]:
    def marks(symbol: Symbol) -> int:
        is_phrase = symbol.kind == "phrase" and symbol.label != ROOT
        return _ANY_PHRASE | _bit(scheme.labels, symbol.label) if is_phrase else 0

    marked = constrain_grammar(
        grammar, [marks(symbol) for symbol in labeling.symbols], scheme.at_root
    )
    return marked, Labeling([labeling.symbols[symbol] for symbol in marked.origin.tolist()])


def _bit(labels: tuple[str, ...], label: str) -> int:
    return 2 << labels.index(label) if label in labels else 0
