"""Head rules, which say which child is the head of a phrase."""

from collections.abc import Mapping, Sequence

from spanwise.errors import SpanwiseError
from spanwise.trees.labels import PUNCTUATION_TAGS, base_label

ANY_LABEL = "*"
_PUNCTUATION = PUNCTUATION_TAGS | {"PU"}
_CONJUNCTIONS = frozenset({"CC", "CONJP"})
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
    """Applies the Penn head rules. `overrides` replaces the rules of the labels it names.

    Under a Penn rule, the head of a coordination is its first conjunct. Grammars and chunks have
    always been derived without that step, and pass `first_conjunct=False`.
    """

    def __init__(
        self, overrides: Mapping[str, Sequence[str]] | None = None, first_conjunct: bool = True
    ) -> None:
        self._overridden = set(overrides or ())
        self._first_conjunct = first_conjunct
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
        rule = base_label(parent) if base_label(parent) in self._steps else ANY_LABEL
        head = self._by_rule(rule, labels)
        if self._first_conjunct and rule not in self._overridden:
            return _first_conjunct(labels, head)
        return head

    def _by_rule(self, rule: str, labels: list[str]) -> int:
        order = range(len(labels))
        for direction, wanted in self._steps[rule]:
            order = range(len(labels))[::direction]
            for index in order:
                if labels[index] in wanted:
                    return index
        return next((index for index in order if labels[index] not in _PUNCTUATION), order[0])


def _first_conjunct(labels: list[str], head: int) -> int:
    """If a conjunction stands just before the head, go back to the first of what it joins."""
    if head == 0 or labels[head - 1] not in _CONJUNCTIONS:
        return head
    for index in reversed(range(head - 1)):
        is_separator = labels[index] in _CONJUNCTIONS or labels[index] in _PUNCTUATION
        if not is_separator:
            head = index
            if index == 0 or labels[index - 1] not in (*_CONJUNCTIONS, ",", ":"):
                break
    return head


def _parse_step(step: str) -> tuple[int, frozenset[str]]:
    """Read a step such as "right NN NNS" as a direction, 1 or -1, and a set of labels."""
    side, *labels = step.split() or [""]
    if side not in ("left", "right"):
        raise SpanwiseError("each step should begin with 'left' or 'right'")
    return (1 if side == "left" else -1), frozenset(labels)


PENN_HEADS = HeadFinder()
