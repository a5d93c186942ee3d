"""Tregex's relations. Each is one step from a node, or a chain of such steps."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from spanwise.trees.search.nodes import NO_PARENT, Nodes

Step = Callable[[Nodes, int], Sequence[int]]


class Relation(NamedTuple):
    """How to get from A to B, and from B back to A, in a pattern such as `A < B`."""

    forward: Step
    backward: Step
    repeats: bool = False

    def inverse(self) -> "Relation":
        """Return the relation with A and B exchanged."""
        return Relation(self.backward, self.forward, self.repeats)

    def chain(self) -> "Relation":
        """Return the relation that takes this one's step once or more."""
        return self._replace(repeats=True)


def follow_chains(
    step: Step, nodes: Nodes, starts: Iterable[int], through: Container[int] | None
) -> Iterator[int]:
    """Yield once each node that one or more steps lead to, depth first.

    A chain goes on only from the nodes in `through`, or from every node if that is None.
    """
    seen = set()
    for start in starts:
        pending = _counted(nodes, list(step(nodes, start)[::-1]))
        while pending:
            node = pending.pop()
            if node not in seen:
                seen.add(node)
                yield node
                if through is None or node in through:
                    pending += step(nodes, node)[::-1]


def _itself(nodes: Nodes, node: int) -> list[int]:
    return [node]


def _every_node(nodes: Nodes, node: int) -> range:
    return range(len(nodes.items))


def _children(nodes: Nodes, node: int) -> list[int]:
    return nodes.children[node]


def _parent(nodes: Nodes, node: int) -> list[int]:
    parent = nodes.parents[node]
    return [] if parent == NO_PARENT else [parent]


def _only_child(nodes: Nodes, node: int) -> list[int]:
    children = nodes.children[node]
    return children if len(children) == 1 else []


def _nth(items: Sequence[int], number: int) -> list[int]:
    """Pick an item as Tregex counts them: 1 is the first, and -1 is the last."""
    if abs(number) > len(items):
        return []
    return [items[number - 1 if number > 0 else number]]


def _counted(nodes: Nodes, reached: list[int]) -> list[int]:
    """Count the work of a step that many nodes may each take to many others."""
    nodes.count_steps(len(reached))
    return reached


def _sisters(nodes: Nodes, node: int) -> list[int]:
    family = nodes.children[nodes.parents[node]] if node else []
    return _counted(nodes, [sister for sister in family if sister != node])


def with_sisters(nodes: Nodes, given: Iterable[int]) -> set[int]:
    """Return the sisters of some nodes, in linear time. Two of one parent have them all."""
    by_parent: dict[int, list[int]] = {}
    for node in given:
        by_parent.setdefault(nodes.parents[node], []).append(node)
    return {
        sister for family in by_parent.values() for node in family[:2]
        for sister in _sisters(nodes, node)
    }  # fmt: skip


def _sister_at(distance: int, nodes: Nodes, node: int) -> list[int]:
    place = nodes.places[node] + distance
    if node == 0 or place < 0:
        return []
    return nodes.children[nodes.parents[node]][place : place + 1]


def _just_after(nodes: Nodes, node: int) -> list[int]:
    return _counted(nodes, nodes.starting_at[nodes.ends[node]])


def _just_before(nodes: Nodes, node: int) -> list[int]:
    return _counted(nodes, nodes.ending_at[nodes.starts[node]])


def _words(nodes: Nodes, node: int) -> list[int]:
    words = nodes.words[nodes.starts[node] : nodes.ends[node]] if nodes.children[node] else []
    return _counted(nodes, words)


def _above_word(nodes: Nodes, node: int) -> list[int]:
    is_word = isinstance(nodes.items[node], str)
    return _counted(nodes, list(follow_chains(_parent, nodes, [node], None)) if is_word else [])


def _chosen(choose: Step, back: Step) -> Relation:
    """Make a relation that holds for only the nodes that `choose` picks."""

    def backward(nodes: Nodes, node: int) -> list[int]:
        return [above for above in back(nodes, node) if node in choose(nodes, above)]

    return Relation(choose, backward)


def nth_child(number: int) -> Relation:
    """Return the relation `<2`, `<-2` and so on."""
    return _chosen(lambda nodes, node: _nth(nodes.children[node], number), _parent)


def nth_word(number: int) -> Relation:
    """Return the relation `<<<2`, `<<<-2` and so on."""

    def choose(nodes: Nodes, node: int) -> list[int]:
        positions = range(nodes.starts[node], nodes.ends[node]) if nodes.children[node] else ()
        return [nodes.words[position] for position in _nth(positions, number)]

    return _chosen(choose, _above_word)


def _all_relations() -> dict[str, Relation]:
    child_by_suffix = {
        "": Relation(_children, _parent),
        ",": nth_child(1),
        "-": nth_child(-1),
        "`": nth_child(-1),
        ":": _chosen(_only_child, _parent),
        "#": _chosen(Nodes.head_child, _parent),
    }
    next_sister = Relation(partial(_sister_at, 1), partial(_sister_at, -1))
    next_node = Relation(_just_after, _just_before)
    # Each row has a sign, the sign of its inverse, and the relation. Doubled signs are chains.
    rows = [("$+", "$-", next_sister), ("$++", "$--", next_sister.chain())]
    rows += [("$.", "$,", next_sister), ("$..", "$,,", next_sister.chain())]
    rows += [(".", ",", next_node), ("..", ",,", next_node.chain())]
    rows += [(".+", ",+", next_node.chain()), ("<+", ">+", child_by_suffix[""].chain())]
    for suffix, child in child_by_suffix.items():
        rows += [(f"<{suffix}", f">{suffix}", child), (f"<<{suffix}", f">>{suffix}", child.chain())]
    relations = {
        "$": Relation(_sisters, _sisters),
        "==": Relation(_itself, _itself),
        ":": Relation(_every_node, _every_node),
        "<<<": Relation(_words, _above_word),
        "<=": Relation(
            lambda nodes, node: [node, *_children(nodes, node)],
            lambda nodes, node: [node, *_parent(nodes, node)],
        ),
    }
    for sign, inverse_sign, relation in rows:
        relations[sign] = relation
        relations[inverse_sign] = relation.inverse()
    return relations


RELATIONS = _all_relations()
# These are written with a description of the nodes that the chain may pass, as in <+(VP).
CHAIN_SIGNS = frozenset({"<+", ">+", ".+", ",+"})
