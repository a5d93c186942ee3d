"""Head rules, which say which child is the head of a phrase."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from spanwise.errors import SpanwiseError
from spanwise.trees.labels import base_label

ANY_LABEL = "*"
HeadRules = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class HeadFinder:
    """Applies one language's head rules.

    Attributes:
        rules: The steps for each label, and for `ANY_LABEL`. A step such as "right NN NNS" scans
            from that side for a child with any of those labels. The first hit is the head.
        punctuation: The labels that are heads only if nothing else can be.
        conjunctions: The labels that join conjuncts. The first conjunct is then the head.
        separators: The punctuation that also joins conjuncts, before the last conjunction.
        overrides: A user's rules, which replace those of their labels, and are followed as written.
    """

    rules: HeadRules
    punctuation: frozenset[str]
    conjunctions: frozenset[str]
    separators: frozenset[str]
    overrides: HeadRules = field(default_factory=dict)
    _steps: dict[str, list[tuple[int, frozenset[str]]]] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        for label, steps in {**self.rules, **self.overrides}.items():
            self._steps[label] = [parse_step(step) for step in steps or ["left"]]

    def with_overrides(self, overrides: HeadRules | None) -> "HeadFinder":
        """Return the same rules under a user's own, if there are any."""
        return replace(self, overrides=overrides) if overrides else self

    def ignoring_coordination(self) -> "HeadFinder":
        """Return the rules without the step to the first conjunct, as grammars and chunks need."""
        return replace(self, conjunctions=frozenset())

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
        return head if rule in self.overrides else self._first_conjunct(labels, head)

    def _by_rule(self, rule: str, labels: list[str]) -> int:
        order = range(len(labels))
        for direction, wanted in self._steps[rule]:
            order = range(len(labels))[::direction]
            for index in order:
                if labels[index] in wanted:
                    return index
        return next((index for index in order if labels[index] not in self.punctuation), order[0])

    def _first_conjunct(self, labels: list[str], head: int) -> int:
        """If a conjunction stands just before the head, go back to the first of what it joins."""
        if head == 0 or labels[head - 1] not in self.conjunctions:
            return head
        for index in reversed(range(head - 1)):
            is_separator = labels[index] in self.conjunctions or labels[index] in self.punctuation
            if not is_separator:
                head = index
                if index == 0 or labels[index - 1] not in (*self.conjunctions, *self.separators):
                    break
        return head


def parse_step(step: str) -> tuple[int, frozenset[str]]:
    """Read a step such as "right NN NNS" as a direction, 1 or -1, and a set of labels."""
    side, *labels = step.split() or [""]
    if side not in ("left", "right"):
        raise SpanwiseError("each step should begin with 'left' or 'right'")
    return (1 if side == "left" else -1), frozenset(labels)
