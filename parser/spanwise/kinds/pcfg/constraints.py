"""Users' required and forbidden spans, in the engine's terms."""

from typing import NamedTuple

from spanwise.chart.compiled import CompiledGrammar
from spanwise.chart.constraints import Demand, Marked, mark_chains
from spanwise.parsing.labeling import Labeling
from spanwise.text.sentences import Job
from spanwise.trees.binarize import Symbol
from spanwise.trees.tree import ROOT

_ANY_PHRASE = 1  # The first bit of a mark; each constrained label has one of the others.


class Scheme(NamedTuple):
    """Sentences with the same scheme can share a marked grammar."""

    labels: tuple[str, ...]
    at_root: Demand


def demands_of(job: Job, labeling: Labeling) -> tuple[Scheme, dict[tuple[int, int], Demand]]:
    constraints = labeling.constraints_of(job)
    labels = tuple(sorted({c.label for c in constraints if c.label is not None}))
    demands: dict[tuple[int, int], Demand] = {}
    for is_required, wanted, start, end in constraints:
        mark = _ANY_PHRASE if wanted is None else _bit(labels, wanted)
        required, forbidden = demands.get((start, end), Demand())
        demands[start, end] = (
            Demand(required | mark, forbidden)
            if is_required
            else Demand(required, forbidden | mark)
        )
    return Scheme(labels, demands.get((0, len(job.tokens)), Demand())), demands


def marked_grammar(
    grammar: CompiledGrammar, labeling: Labeling, scheme: Scheme
) -> tuple[Marked, Labeling]:
    def marks(symbol: Symbol) -> int:
        is_phrase = symbol.kind == "phrase" and symbol.label != ROOT
        return _ANY_PHRASE | _bit(scheme.labels, symbol.label) if is_phrase else 0

    marked = mark_chains(grammar, [marks(symbol) for symbol in labeling.symbols], scheme.at_root)
    return marked, Labeling([labeling.symbols[symbol] for symbol in marked.origin.tolist()])


def _bit(labels: tuple[str, ...], label: str) -> int:
    return 2 << labels.index(label) if label in labels else 0
