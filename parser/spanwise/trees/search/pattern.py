"""The parts of a pattern, once it has been read."""

from __future__ import annotations

from dataclasses import dataclass, field

from spanwise.trees.search.labels import LabelTest
from spanwise.trees.search.relations import Relation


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
        own = [*filter(None, [condition.through]), condition.target]
        inner = condition.target.conditions
    else:
        own = []
        inner = condition.conditions if with_negated or condition.operator != "!" else []
    return own + [node for part in inner for node in descriptions_in(part, with_negated)]
