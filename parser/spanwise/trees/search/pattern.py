"""The parts of a pattern, once it has been read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from spanwise.trees.labels import base_label
from spanwise.trees.search.relations import Relation
from spanwise.trees.tree import escape

_MOST_REMEMBERED_LABELS = 1 << 16  # Words count as labels, so a corpus has no end of them.


class LabelTest(dict[str, bool]):
    """Maps each label to whether it fits a description. Each answer is worked out only once."""

    def __init__(self, find: Callable[[str], Any], is_negated: bool, uses_base: bool) -> None:
        self.find = find
        self.is_negated = is_negated
        self._uses_base = uses_base

    def spelling(self, label: str) -> str:
        """Spell a label as it is compared: as in bracket notation, and after @ without its tags."""
        return escape(base_label(label) if self._uses_base else label)

    def __missing__(self, label: str) -> bool:
        if len(self) > _MOST_REMEMBERED_LABELS:
            self.clear()
        fits = self[label] = bool(self.find(self.spelling(label))) != self.is_negated
        return fits


@dataclass(eq=False)
class NodePattern:
    """The description of one node, and the conditions that follow it."""

    label: LabelTest
    conditions: list[Condition] = field(default_factory=list)
    is_root: bool = False  # _ROOT_
    name: str = ""  # NP=name
    same_node_as: str = ""  # =name
    same_label_as: str = ""  # ~name
    variables: list[tuple[int, str]] = field(default_factory=list)  # /(.*)/#1%name

    @property
    def looks_back(self) -> bool:
        """Whether this description depends on what other nodes have matched."""
        return bool(self.same_node_as or self.same_label_as or self.variables)


@dataclass(eq=False)
class Related:
    """The condition that a related node matches `target`. A chain may pass only `through`."""

    relation: Relation
    target: NodePattern
    through: NodePattern | None = None


@dataclass(eq=False)
class Group:
    """Conditions under an operator: all (&), any (|), not all (!), or all if possible (?)."""

    operator: str
    conditions: list[Condition]


Condition = Related | Group


def descriptions_in(condition: Condition, with_negated: bool = True) -> list[NodePattern]:
    """List the node descriptions within a condition, in the order in which they are written."""
    if isinstance(condition, Related):
        own, inner = [condition.target], condition.target.conditions
    else:
        own = []
        inner = condition.conditions if with_negated or condition.operator != "!" else []
    return own + [node for part in inner for node in descriptions_in(part, with_negated)]
