"""A tree as the decisions that generate it.

A phrase with a head word and tag chooses its head child's label. Then on each side, from the head
outward, it chooses a modifier's label or STOP, that modifier's head tag, and its head word. The
root is the one modifier of nothing.
"""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np

from spanwise.grammar.spelling import shape
from spanwise.grammar.splits import GrammarOptions, Splitter
from spanwise.support.arrays import Array
from spanwise.trees.binarize import Symbol, SymbolNode
from spanwise.trees.tree import ROOT, Tree, escape

# An event's columns. The distance features are LAST, the previous modifier on this side, which is
# NONE beside the head; and VERB, whether a verb lies between the head word and the new modifier.
PARENT, HEAD, TAG, WORD, SIDE, VERB, LAST, MODIFIER, MODIFIER_TAG, MODIFIER_WORD = range(10)
COLUMNS = 10
LEFT, RIGHT, CENTRE = range(3)  # An event at the CENTRE chooses the head child.
NONE = STOP = -1

_KEPT_MARKS = ("base", "unary")
_LEAST_CLASS_COUNT = 20


@dataclass(frozen=True, eq=False)
class EventCounts:
    """Tags come first among the symbols. A rare word counts as its class, which holds a blank."""

    symbols: list[Symbol]
    words: list[str]
    is_verb: Array  # [word] whether its most frequent tag is a verb's
    events: Array  # [event, the columns and a count]

    @cached_property
    def root(self) -> int:
        return self.symbols.index(Symbol(ROOT, "phrase"))

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    def word_ids(self, tokens: Sequence[str]) -> list[int]:
        ids = self._ids
        return [next(ids[form] for form in _forms(token) if form in ids) for token in tokens]

    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        vocabularies = {"head_symbols": self.symbols, "head_words": self.words}
        return vocabularies, {"is_verb": self.is_verb, "events": self.events}

    @classmethod
    def from_parts(cls, vocabularies: dict[str, Any], tensors: dict[str, Array]) -> Self:
        symbols = [Symbol(s[0], s[1], tuple(s[2])) for s in vocabularies["head_symbols"]]
        counts = cls(symbols, vocabularies["head_words"], tensors["is_verb"], tensors["events"])
        named = counts.events[:, [PARENT, HEAD, TAG, MODIFIER, MODIFIER_TAG]]
        if not (named.min() >= NONE and named.max() < len(symbols)):
            raise ValueError("an event names a symbol that the model lacks")
        if len(counts.is_verb) != len(counts.words) or " " not in counts.words:
            raise ValueError("the head words do not match")
        return counts


def count_events(trees: Sequence[Tree], options: GrammarOptions, least: int) -> EventCounts:
    """Heads are found, and base and unary phrases marked, as `options` has it for the PCFG."""
    splitter = Splitter(options, trees)
    roots = [splitter.marked(tree) for tree in trees]
    leaves = [[node for node in root.preorder() if not node.children] for root in roots]
    for node in (node for root in roots for node in root.preorder()):
        label, kind, marks, _ = node.symbol
        node.symbol = Symbol(label, kind, tuple(mark for mark in marks if mark in _KEPT_MARKS))
    seen = {node.symbol for root in roots for node in root.preorder()}
    symbols = sorted(seen, key=lambda symbol: (symbol.kind != "tag", symbol))
    words = _vocabulary(Counter(leaf.word for row in leaves for leaf in row), least)
    counts = EventCounts(symbols, words, np.zeros(len(words), bool), np.empty(0))
    coded = [counts.word_ids([leaf.word for leaf in row]) for row in leaves]
    tags: dict[int, Counter[str]] = defaultdict(Counter)
    for row, ids in zip(leaves, coded, strict=True):
        for leaf, word in zip(row, ids, strict=True):
            tags[word][leaf.symbol.label] += 1
    for word, own in tags.items():
        counts.is_verb[word] = own.most_common(1)[0][0].upper().startswith("V")
    symbol_ids, flat = {symbol: number for number, symbol in enumerate(symbols)}, array("i")
    for root, ids in zip(roots, coded, strict=True):
        for event in events_of(root, symbol_ids, ids, counts.is_verb[ids].tolist()):
            flat.extend(event)
    rows = np.array(flat).reshape(-1, COLUMNS)
    rows = rows[np.lexsort(rows.T[::-1])]
    first = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    events = np.column_stack([rows[first], np.diff(first, append=len(rows))]).astype(np.int32)
    return EventCounts(symbols, words, counts.is_verb, events)


def events_of(
    root: SymbolNode, ids: dict[Symbol, int], words: Sequence[int], is_verb: Sequence[bool]
) -> Iterator[tuple[int, ...]]:
    verbs, position = [0, *accumulate(is_verb)], len(words)
    found: dict[
        SymbolNode, tuple[int, int, int, int]
    ] = {}  # (start, end, the head's place, its tag)

    def named(node: SymbolNode) -> tuple[int, int, int]:
        return ids[node.symbol], found[node][3], words[found[node][2]]

    for node in reversed(list(root.preorder())):
        if not (children := node.children):
            position -= 1
            found[node] = position, position + 1, position, ids[node.symbol]
            continue
        start, end, place, tag = found[children[node.head]]
        found[node] = found[children[0]][0], found[children[-1]][1], place, tag
        head = ids[node.symbol], ids[children[node.head].symbol], tag, words[place]
        yield *head, CENTRE, 0, NONE, NONE, NONE, NONE
        for side, others in (LEFT, children[: node.head][::-1]), (RIGHT, children[node.head + 1 :]):
            last = NONE
            for child in (*others, None):
                between = (
                    verbs[place] - verbs[start] if side == LEFT else verbs[end] - verbs[place + 1]
                )
                yield *head, side, between > 0, last, *(named(child) if child else [STOP] * 3)
                if child:
                    last = ids[child.symbol]
                    start, end = min(start, found[child][0]), max(end, found[child][1])
    yield NONE, NONE, NONE, NONE, RIGHT, 0, NONE, *named(root)


def _forms(token: str) -> Iterator[str]:
    """The word, and then ever vaguer classes."""
    word = escape(token)
    yield word.lower()
    form = shape(word)
    yield from (f"{form} {word[-2:].lower()}", f"{form} ", " ")


def _vocabulary(tokens: Counter[str], least: int) -> list[str]:
    words, classes = Counter[str](), Counter[str]()
    for token, count in tokens.items():
        words[next(_forms(token))] += count
    for token, count in tokens.items():
        word, *vaguer = _forms(token)
        if words[word] < least:
            classes.update(dict.fromkeys(vaguer, count))
    kept = {word for word, count in words.items() if count >= least}
    return sorted({" ", *kept, *(c for c, count in classes.items() if count >= _LEAST_CLASS_COUNT)})
