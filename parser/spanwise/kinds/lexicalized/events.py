"""Describing a tree as the events that generate it, and counting them.

A phrase with a head word and tag first chooses the label of its head child. On each side, from the
head outward, it then chooses a modifier's label or STOP, that modifier's head tag, and its head
word. The root is generated as the only modifier of nothing.
"""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np

from spanwise.grammar.spelling import shape
from spanwise.grammar.splits import GrammarOptions, Splitter
from spanwise.support.arrays import Array
from spanwise.trees.binarize import Symbol, SymbolNode
from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import ROOT, Tree, escape

# An event's columns. The distance features are LAST, the previous modifier on this side, which is
# NONE beside the head; and VERB, whether a verb lies between the head word and the new modifier.
PARENT, HEAD, TAG, WORD, SIDE, VERB, LAST, MODIFIER, MODIFIER_TAG, MODIFIER_WORD = range(10)
COLUMNS = 10
LEFT, RIGHT, CENTRE = range(3)  # An event at the CENTRE chooses the head child.
NONE = STOP = -1

_KEPT_MARKS = ("base", "unary")
_MIN_CLASS_COUNT = 20


@dataclass(frozen=True, eq=False)
class EventCounts:
    """How often each event occurs in a treebank.

    The tags come first among the symbols. A rare word is counted as its spelling class. A class's
    name holds a blank, so it cannot be mistaken for a word.
    """

    symbols: list[Symbol]
    words: list[str]
    is_verb: Array  # [word] whether its most frequent tag is a verb's
    events: Array  # [event, the columns and a count]

    @cached_property
    def root(self) -> int:
        """The symbol that covers a whole sentence."""
        return self.symbols.index(Symbol(ROOT, "phrase"))

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    def word_ids(self, tokens: Sequence[str]) -> list[int]:
        """Number each token as itself if it is known, and otherwise as its closest class."""
        ids = self._ids
        return [next(ids[form] for form in _forms(token) if form in ids) for token in tokens]

    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the counts as the vocabularies and tensors of a model file."""
        vocabularies = {"head_symbols": self.symbols, "head_words": self.words}
        return vocabularies, {"is_verb": self.is_verb, "events": self.events}

    @classmethod
    def from_parts(cls, vocabularies: dict[str, Any], tensors: dict[str, Array]) -> Self:
        """Read the counts from the vocabularies and tensors of a model file."""
        symbols = [Symbol(s[0], s[1], tuple(s[2])) for s in vocabularies["head_symbols"]]
        counts = cls(symbols, vocabularies["head_words"], tensors["is_verb"], tensors["events"])
        named = counts.events[:, [PARENT, HEAD, TAG, MODIFIER, MODIFIER_TAG]]
        if not (named.min() >= NONE and named.max() < len(symbols)):
            raise ValueError("an event names a symbol that the model lacks")
        if len(counts.is_verb) != len(counts.words) or " " not in counts.words:
            raise ValueError("the head words do not match")
        return counts


def count_events(
    trees: Sequence[Tree], options: GrammarOptions, heads: HeadFinder, min_count: int
) -> EventCounts:
    """Count the events of some trees. A word seen under `min_count` times becomes its class.

    Heads are found, and base and unary phrases are marked, as `options` says for the PCFG.
    """
    splitter = Splitter(options, heads, trees)
    roots = [splitter.marked(tree) for tree in trees]
    leaves = [[node for node in root.preorder() if not node.children] for root in roots]
    for node in (node for root in roots for node in root.preorder()):
        label, kind, marks, _ = node.symbol
        node.symbol = Symbol(label, kind, tuple(mark for mark in marks if mark in _KEPT_MARKS))
    seen = {node.symbol for root in roots for node in root.preorder()}
    symbols = sorted(seen, key=lambda symbol: (symbol.kind != "tag", symbol))
    words = _vocabulary(Counter(leaf.word for row in leaves for leaf in row), min_count)
    counts = EventCounts(symbols, words, np.zeros(len(words), bool), np.empty(0))
    coded = [counts.word_ids([leaf.word for leaf in row]) for row in leaves]
    tags: dict[int, Counter[str]] = defaultdict(Counter)
    for row, ids in zip(leaves, coded, strict=True):
        for leaf, word in zip(row, ids, strict=True):
            tags[word][leaf.symbol.label] += 1
    for word, tag_counts in tags.items():
        counts.is_verb[word] = tag_counts.most_common(1)[0][0].upper().startswith("V")
    symbol_ids = {symbol: number for number, symbol in enumerate(symbols)}
    flat = array("i")
    for root, ids in zip(roots, coded, strict=True):
        for event in events_of(root, symbol_ids, ids, counts.is_verb[ids].tolist()):
            flat.extend(event)
    rows = np.array(flat).reshape(-1, COLUMNS)
    rows = rows[np.lexsort(rows.T[::-1])]
    first = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    events = np.column_stack([rows[first], np.diff(first, append=len(rows))]).astype(np.int32)
    return EventCounts(symbols, words, counts.is_verb, events)


class _Phrase(NamedTuple):
    start: int
    end: int
    head_position: int
    head_tag: int


def events_of(
    root: SymbolNode, ids: dict[Symbol, int], words: Sequence[int], is_verb: Sequence[bool]
) -> Iterator[tuple[int, ...]]:
    """Yield the events of one tree. `words` and `is_verb` have an entry for each of its words."""
    verbs_before = [0, *accumulate(is_verb)]
    phrases: dict[SymbolNode, _Phrase] = {}

    def as_modifier(node: SymbolNode) -> tuple[int, int, int]:
        return ids[node.symbol], phrases[node].head_tag, words[phrases[node].head_position]

    position = len(words)
    for node in reversed(list(root.preorder())):
        children = node.children
        if not children:
            position -= 1
            phrases[node] = _Phrase(position, position + 1, position, ids[node.symbol])
            continue
        # `start` and `end` grow outward from the head child as modifiers are added.
        start, end, head, tag = phrases[children[node.head]]
        phrases[node] = _Phrase(phrases[children[0]].start, phrases[children[-1]].end, head, tag)
        context = ids[node.symbol], ids[children[node.head].symbol], tag, words[head]
        yield *context, CENTRE, 0, NONE, NONE, NONE, NONE
        sides = {LEFT: children[: node.head][::-1], RIGHT: children[node.head + 1 :]}
        for side, modifiers in sides.items():
            last = NONE
            for modifier in (*modifiers, None):
                if side == LEFT:
                    has_verb = verbs_before[head] > verbs_before[start]
                else:
                    has_verb = verbs_before[end] > verbs_before[head + 1]
                if modifier is None:
                    yield *context, side, has_verb, last, STOP, STOP, STOP
                    break
                yield *context, side, has_verb, last, *as_modifier(modifier)
                last = ids[modifier.symbol]
                start = min(start, phrases[modifier].start)
                end = max(end, phrases[modifier].end)
    yield NONE, NONE, NONE, NONE, RIGHT, 0, NONE, *as_modifier(root)


def _forms(token: str) -> Iterator[str]:
    """Yield a word, and then ever vaguer classes of its spelling."""
    word = escape(token)
    yield word.lower()
    form = shape(word)
    yield from (f"{form} {word[-2:].lower()}", f"{form} ", " ")


def _vocabulary(tokens: Counter[str], min_count: int) -> list[str]:
    words, classes = Counter[str](), Counter[str]()
    for token, count in tokens.items():
        words[next(_forms(token))] += count
    for token, count in tokens.items():
        word, *vaguer = _forms(token)
        if words[word] < min_count:
            classes.update(dict.fromkeys(vaguer, count))
    kept = {word for word, count in words.items() if count >= min_count}
    return sorted({" ", *kept, *(c for c, count in classes.items() if count >= _MIN_CLASS_COUNT)})
