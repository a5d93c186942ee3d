"""The part of a forest whose trees have, or lack, a given phrase."""

from collections.abc import Iterator

from spanwise.text.sentences import Constraint
from spanwise.written.forests.packed import Expansion, ForestNode, PackedForest, look_up
from spanwise.written.rules.equations import least_costs

_ANY, _WITH, _WITHOUT = range(3)


def restricted(packed: PackedForest, constraint: Constraint) -> PackedForest:
    """Each node gets a copy for its trees with the phrase, and one for those without."""
    is_required, label, start, end = constraint

    def is_phrase(node: ForestNode) -> bool:
        name = packed.name(node) if node[1:3] == (start, end) else None
        return name is not None and name.kind != "word" and label in (None, name.text)

    def marked(children: tuple[ForestNode, ...], mode: int) -> Iterator[ForestNode]:
        for child in children:
            is_beside = mode == _WITHOUT and not (child[1] <= start and end <= child[2])
            yield (*child, _ANY if is_beside else mode)

    def ways(copy: ForestNode) -> list[Expansion]:
        node, mode = copy[:-1], copy[-1]
        if is_phrase(node):
            if mode == _WITHOUT:
                return []
            mode = _ANY
        if mode != _WITH:
            return [(weight, tuple(marked(below, mode))) for weight, below in packed.ways(node)]
        return [  # By the first child that has it, so that no tree counts twice.
            (weight, (*marked(below[:n], _WITHOUT), (*child, _WITH), *marked(below[n + 1 :], _ANY)))
            for weight, below in packed.ways(node)
            for n, child in enumerate(below)
            if child[1] <= start and end <= child[2]
        ]

    root = (*packed.root, _WITH if is_required else _WITHOUT)
    copies = PackedForest(packed.names, root, ways).whole()
    alive = least_costs(
        {node: [(0.0, way[1]) for way in own] for node, own in copies.items()}
    ).keys()
    chart = {node: [way for way in copies[node] if alive >= set(way[1])] for node in alive}
    return PackedForest(packed.names, root, look_up(chart), packed.trace, packed.gave_up)
