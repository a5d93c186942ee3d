"""A tree as the scorer sees it: its scored brackets, over its scored words."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from spanwise.evaluation.compare import Bracket, scored_brackets
from spanwise.languages.language import Params
from spanwise.trees.labels import base_label
from spanwise.trees.tree import Tree


@dataclass(eq=False)
class Node:
    """A phrase, or else a word under its tag."""

    label: str
    start: int
    end: int
    bracket: Bracket | None = None  # What it is matched by. A word has none, and nor has the root.
    parent: "Node | None" = None
    children: "list[Node]" = field(default_factory=list)

    @property
    def span(self) -> tuple[int, int]:
        """Its start and its end."""
        return self.start, self.end

    def preorder(self) -> "Iterator[Node]":
        """Yield this node and all those below it, parents first."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending += reversed(node.children)

    def cover(self, start: int, end: int) -> "list[Node]":
        """Return the fewest nodes below this one that together span some words."""
        found, pending = [], self.children[::-1]
        while pending:
            node = pending.pop()
            if start <= node.start and node.end <= end:
                found.append(node)
            elif node.start < end and start < node.end:
                pending += reversed(node.children)
        return found

    def smallest_around(self, start: int, end: int) -> "Node":
        """Return the lowest node that has some words and others too, or else this one."""
        node = self
        while inner := [c for c in node.children if c.start <= start and end <= c.end]:
            if inner[0].span == (start, end):
                break
            node = inner[0]
        return node


def scored_tree(tree: Tree, kept: list[bool], params: Params) -> Node:
    """Rebuild a tree from the brackets that count. Its root has no label, and all `kept` words."""
    labels = [label for label, _, _ in tree.spans()]
    brackets = scored_brackets(tree, kept, params)
    tags = [tag for tag, keep in zip(tree.tags(), kept, strict=True) if keep]
    nodes = [Node(base_label(labels[n]), *own[1:], own) for n, own in brackets.items()]
    nodes += [Node(base_label(tag), n, n + 1) for n, tag in enumerate(tags)]
    root = Node("", 0, len(tags))
    above = [root]
    # The sort is stable, so a unary chain keeps its order, and a word comes after its phrases.
    for node in sorted(nodes, key=lambda node: (node.start, -node.end)):
        while above[-1].end < node.end:
            above.pop()
        node.parent = above[-1]
        node.parent.children.append(node)
        above.append(node)
    return root
