"""Sorting one sentence's wrong brackets into errors, after Kummerfeld et al. (2012).

A bracket is wrong if the other tree lacks it. One error often makes several wrong: a PP that hangs
too low moves the end of every phrase between the two places. So the brackets that the same moved
words explain are one error, which is named for what has moved.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from spanwise.evaluation.scored_tree import Node
from spanwise.languages.language import Constructions

# The keys are those of the JSON.
KINDS = {
    "pp_attachment": "PP attachment",
    "clause_attachment": "Clause attachment",
    "modifier_attachment": "Modifier attachment",
    "coordination": "Coordination",
    "np_internal": "Inside a noun phrase",
    "attachment": "Other attachment",
    "unary": "Unary chain",
    "label": "Label",
    "other": "Other",
}
KINDS_WITHOUT_LABELS = {"attachment": "Attachment"} | {
    kind: KINDS[kind] for kind in ("unary", "label", "other")
}
_NO_CONSTRUCTIONS = Constructions(*[frozenset()] * len(Constructions._fields))


class ParseError(NamedTuple):
    """One error, and the missing and extra brackets that it accounts for."""

    kind: str
    nodes: list[Node]


class _Move(NamedTuple):
    """Some words that hang in one place in the gold tree, and in another in the predicted one."""

    start: int
    end: int
    is_at_end: bool  # Whether they lie at the end of the phrases that gain or lose them.


def errors_of(gold: Node, predicted: Node, names: Constructions | None) -> list[ParseError]:
    """Put each wrong bracket of a sentence in exactly one error."""
    return list(_Sorter(gold, predicted, names or _NO_CONSTRUCTIONS).errors())


class _Sorter:
    """Each step takes the brackets that it explains, and leaves the rest to the later steps."""

    def __init__(self, gold: Node, predicted: Node, names: Constructions) -> None:
        self._trees = gold, predicted
        self._names = names
        self._missing, self._extra = _unmatched(gold, predicted), _unmatched(predicted, gold)
        # Each bracket that is still unexplained, with the tree that lacks it.
        self._left = dict.fromkeys(self._missing, predicted) | dict.fromkeys(self._extra, gold)
        self._spans = {
            root: {node.span for node in root.preorder() if node.bracket} for root in self._trees
        }

    def errors(self) -> Iterator[ParseError]:
        for missing, extra in product(self._missing, self._extra):
            if missing.span == extra.span and missing in self._left and extra in self._left:
                yield self._take("label", [missing, extra])
        yield from self._attachments()
        alike = defaultdict(list)
        for node in self._left:
            kind = self._kind_of_lone(node)
            # All the conjuncts of one phrase, or all the parts of one noun phrase, are one error.
            is_shared = kind in ("coordination", "np_internal") and node.parent
            alike[kind, node.parent.span if is_shared and node.parent else node].append(node)
        yield from (ParseError(kind, nodes) for (kind, _), nodes in alike.items())

    def _take(self, kind: str, nodes: list[Node]) -> ParseError:
        for node in nodes:
            del self._left[node]
        return ParseError(kind, nodes)

    def _attachments(self) -> Iterator[ParseError]:
        """Find the moves, and take first the one that explains most, or else the simplest."""
        signs: dict[_Move, list[list[Node]]] = defaultdict(list)
        for pair in product(self._missing, self._extra):
            if move := _move_between(*pair):
                signs[move].append(list(pair))
        lone = [node for node in self._left if not self._is_unary(node)]
        for node in lone:
            for move in _moves_adjoined(node):
                signs[move].append([node])
        # The phrase that the words adjoin to is a weaker sign, so it only joins another.
        for node in lone:
            if node.parent and (move := _move_between(node, node.parent)) in signs:
                signs[move].append([node])

        def explained(move: _Move) -> list[Node]:
            nodes: dict[Node, None] = {}
            for sign in signs[move]:
                if all(node in self._left and node not in nodes for node in sign):
                    nodes |= dict.fromkeys(sign)
            return list(nodes)

        def rank(move: _Move) -> tuple[int, int, int]:
            return -len(explained(move)), len(self._moved(move)), move.end - move.start

        for move in sorted(signs, key=rank):
            if nodes := explained(move):
                yield self._take(self._kind_of_move(move, nodes), nodes)

    def _moved(self, move: _Move) -> list[Node]:
        """Return the phrases of the moved words, in the tree that has them in fewer pieces."""
        return min((root.cover(move.start, move.end) for root in self._trees), key=len)

    def _kind_of_move(self, move: _Move, nodes: list[Node]) -> str:
        names, moved = self._names, self._moved(move)
        if any(node.label in names.conjunctions for node in moved):
            return "coordination"
        nearest = moved[0 if move.is_at_end else -1].label
        if nearest in names.prepositional:
            return "pp_attachment"
        if nearest in names.clauses:
            return "clause_attachment"
        if any(map(self._is_coordination, nodes)) and nearest not in names.modifiers:
            return "coordination"
        if all(map(self._is_inside_noun_phrase, nodes)):
            return "np_internal"
        return "modifier_attachment" if nearest in names.modifiers else "attachment"

    def _kind_of_lone(self, node: Node) -> str:
        if self._is_unary(node):
            return "unary"
        if self._is_coordination(node) or self._is_conjunct(node):
            return "coordination"
        if self._is_inside_noun_phrase(node):
            return "np_internal"
        return "unary" if node.end - node.start == 1 else "other"

    def _is_unary(self, node: Node) -> bool:
        """Say whether both trees have a phrase over these words, with chains of unequal length."""
        return node.span in self._spans[self._left[node]]

    def _is_coordination(self, node: Node) -> bool:
        return any(child.label in self._names.conjunctions for child in node.children[1:-1])

    def _is_conjunct(self, node: Node) -> bool:
        """Say whether a phrase is coordinated with its like. The VP of "But we left" is not."""
        parent = node.parent
        return bool(parent and parent.label == node.label and self._is_coordination(parent))

    def _is_inside_noun_phrase(self, node: Node) -> bool:
        """Say whether a phrase is a part of a base noun phrase, in both trees."""
        nominal = self._names.noun_phrases
        allowed = nominal | self._names.inside_noun_phrases

        def is_inside(root: Node) -> bool:
            around = root.smallest_around(*node.span)
            while around.label in allowed - nominal and around.parent:
                around = around.parent
            held = (own.label for own in around.preorder() if own.bracket)
            return around.label in nominal and allowed.issuperset(held)

        return node.label in allowed and all(map(is_inside, self._trees))


def _unmatched(tree: Node, other: Node) -> list[Node]:
    """List the phrases that the other tree lacks. Of two equal ones, the lower is matched first."""
    unused = Counter(node.bracket for node in other.preorder())
    unmatched = []
    for node in reversed([node for node in tree.preorder() if node.bracket]):
        unused[node.bracket] -= 1
        if unused[node.bracket] < 0:
            unmatched.append(node)
    return unmatched


def _move_between(first: Node, second: Node) -> _Move | None:
    """Return the words that one of two phrases has more, if they share a label and one edge."""
    if first.label != second.label or (first.start == second.start) == (first.end == second.end):
        return None
    if first.start == second.start:
        return _Move(min(first.end, second.end), max(first.end, second.end), is_at_end=True)
    return _Move(min(first.start, second.start), max(first.start, second.start), is_at_end=False)


def _moves_adjoined(node: Node) -> Iterator[_Move]:
    """Yield what a phrase adds to a child of its own label, as (NP (NP ...) (PP ...)) adds a PP."""
    moves = (_move_between(node, child) for child in (node.children[0], node.children[-1]))
    yield from filter(None, moves)
