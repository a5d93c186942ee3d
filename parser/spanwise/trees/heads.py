"""Head rules, which say which child is the head of a phrase."""

from collections.abc import Mapping, Sequence

from spanwise.errors import SpanwiseError
from spanwise.trees.labels import base_label

ANY_LABEL = "*"
_PUNCTUATION = frozenset({",", ".", ":", "``", "''", "-LRB-", "-RRB-", "HYPH", "PU"})
_NOUN_PHRASE = [
    "right NN NNP NNPS NNS NX NML POS JJR", "left NP", "right $ ADJP PRN", "right CD",
    "right JJ JJS RB QP",
]  # fmt: skip

# Each step scans from one side for a child with any of its labels; the first hit is the head.
# The preferences follow the head table of Collins (1999), with NML treated as a noun.
PENN_HEAD_RULES: dict[str, list[str]] = {
    "ADJP": ["right JJ JJR JJS", "left VBN VBG", "left ADJP", "right NNS NN QP $", "left"],
    "ADVP": ["right RB RBR RBS", "right ADVP", "right"],
    "CONJP": ["right CC", "right RB", "right IN"],
    "FRAG": ["right"],
    "LST": ["right LS"],
    "NAC": _NOUN_PHRASE,
    "NML": _NOUN_PHRASE,
    "NP": _NOUN_PHRASE,
    "NX": _NOUN_PHRASE,
    "PP": ["left IN TO", "left VBG VBN RP FW", "left PP"],
    "PRT": ["right RP"],
    "QP": ["left $", "right CD", "right NNS NN", "left"],
    "RRC": ["right VP", "right NP ADVP ADJP PP"],
    "S": ["left VP", "left S", "left SBAR", "left ADJP", "left UCP", "right NP"],
    "SBAR": ["left WHNP WHPP WHADVP WHADJP", "left IN DT", "left S SQ SINV", "left SBAR"],
    "SBARQ": ["left SQ", "left S SINV SBARQ", "left FRAG"],
    "SINV": ["left VBZ VBD VBP VB MD", "left VP", "left S SINV", "left ADJP NP"],
    "SQ": ["left VBZ VBD VBP VB MD", "left VP", "left SQ"],
    "UCP": ["right"],
    "VP": ["left TO MD VBD VBN VBZ VB VBG VBP", "left VP", "left ADJP", "left NN NNS NP"],
    "WHADJP": ["left WRB", "left JJ ADJP"],
    "WHADVP": ["right WRB"],
    "WHNP": ["left WDT WP WP$", "left WHADJP WHPP WHNP"],
    "WHPP": ["right IN TO FW"],
    ANY_LABEL: ["left"],
}


class HeadFinder:
    """Applies the Penn head rules. `overrides` replaces the rules of the labels it names."""

    def __init__(self, overrides: Mapping[str, Sequence[str]] | None = None) -> None:
        self._steps = {
            label: [_parse_step(step) for step in steps or ["left"]]
            for label, steps in {**PENN_HEAD_RULES, **(overrides or {})}.items()
        }

    def find(self, parent: str, children: Sequence[str]) -> int:
        """Return the index of the head among the labels of a phrase's children.

        If no step of the rule finds a child, the head is the first child that is not punctuation,
        counted from the side that the last step scanned from.
        """
        if len(children) == 1:
            return 0
        labels = [base_label(child) for child in children]
        order = range(len(labels))
        for direction, wanted in self._steps.get(base_label(parent), self._steps[ANY_LABEL]):
            order = range(len(labels))[::direction]
            for index in order:
                if labels[index] in wanted:
                    return index
        return next((index for index in order if labels[index] not in _PUNCTUATION), order[0])


def _parse_step(step: str) -> tuple[int, frozenset[str]]:
    """Read a step such as "right NN NNS" as a direction, 1 or -1, and a set of labels."""
    side, *labels = step.split() or [""]
    if side not in ("left", "right"):
        raise SpanwiseError("each step should begin with 'left' or 'right'")
    return (1 if side == "left" else -1), frozenset(labels)
