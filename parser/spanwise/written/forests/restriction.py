"""The part of a forest whose trees have, or lack, a given phrase."""

from collections.abc import Iterator

from spanwise.text.sentences import Constraint
from spanwise.written.forests.packed import Expansion, ForestNode, PackedForest, look_up
from spanwise.written.rules.equations import least_costs

# Which of a node's trees a copy of it stands for: all, those with the phrase, or those without.
_ANY, _WITH, _WITHOUT = range(3)


def restricted(packed: PackedForest, constraint: Constraint) -> PackedForest:
    """Return a forest of just the trees that meet a constraint."""
    is_required, label, start, end = constraint

    def is_the_phrase(node: ForestNode) -> bool:
        name = packed.name(node) if node[1:3] == (start, end) else None
        return name is not None and name.kind != "word" and label in (None, name.text)

    def covers_span(node: ForestNode) -> bool:
        return node[1] <= start and end <= node[2]

    def copies_of(children: tuple[ForestNode, ...], mode: int) -> Iterator[ForestNode]:
        for child in children:
            # A node that does not cover the span cannot hold the phrase, and needs no own copy.
            yield (*child, mode if covers_span(child) else _ANY)

    def expansions(copy: ForestNode) -> list[Expansion]:
        node, mode = copy[:-1], copy[-1]
        if is_the_phrase(node):
            if mode == _WITHOUT:
                return []
            mode = _ANY
        found: list[Expansion] = []
        for weight, children in packed.expansions(node):
            if mode != _WITH:
                found.append((weight, tuple(copies_of(children, mode))))
                continue
            # Each tree is counted under the first child that has the phrase, and so only once.
            for index, child in enumerate(children):
                if covers_span(child):
                    before = copies_of(children[:index], _WITHOUT)
                    after = copies_of(children[index + 1 :], _ANY)
                    found.append((weight, (*before, (*child, _WITH), *after)))
        return found

    root = (*packed.root, _WITH if is_required else _WITHOUT)
    copies = PackedForest(packed.names, root, expansions).whole()
    # Some copies have no tree at all. They are removed, with the expansions that use them.
    free = {
        node: [(0.0, children) for _, children in expansions] for node, expansions in copies.items()
    }
    alive = least_costs(free).keys()
    chart = {node: [each for each in copies[node] if alive >= set(each[1])] for node in alive}
    return PackedForest(packed.names, root, look_up(chart), packed.trace, packed.gave_up)
