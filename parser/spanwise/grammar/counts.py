"""A grammar as counts from a treebank. Probabilities are their relative frequencies."""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Self

import numpy as np
from tqdm import tqdm

from spanwise.grammar.splits import WORD_MARK, GrammarOptions, Splitter, without_parents
from spanwise.support.arrays import Array
from spanwise.trees.binarize import Symbol, SymbolNode
from spanwise.trees.tree import ROOT, Tree, escape

_TABLES = ("binary", "unary", "lexical", "before", "after")
_KINDS = ("tag", "phrase", "part")  # Like with like keeps the chart's reads close together.


@dataclass(frozen=True, eq=False)
class GrammarCounts:
    """Tags come first among the symbols. Rules are listed from the most frequent down."""

    symbols: list[Symbol]
    words: list[str]
    binary: Array  # [rule, (parent, left, right, count)]
    unary: Array  # [rule, (parent, child, count)]
    lexical: Array  # [entry, (word, tag, count)], sorted
    before: Array  # [entry, (symbol, the tag to its left, count)]; `tags` is the sentence's edge
    after: Array  # likewise, to its right

    @property
    def tags(self) -> int:
        return sum(symbol.kind == "tag" for symbol in self.symbols)

    @property
    def root(self) -> int:
        return self.symbols.index(Symbol(ROOT, "phrase"))

    def symbol_counts(self) -> Array:
        """[symbol] how often each was seen."""
        uses = [self.binary[:, [0, -1]], self.unary[:, [0, -1]], self.lexical[:, 1:]]
        symbol, count = np.concatenate(uses).T
        return np.bincount(symbol, count, len(self.symbols))

    def log_probabilities(self) -> tuple[Array, Array]:
        """Of the binary rules and of the unary rules."""
        seen = self.symbol_counts()
        binary, unary = (np.log(r[:, -1] / seen[r[:, 0]]) for r in (self.binary, self.unary))
        return binary, unary

    def tag_groups(self) -> Array:
        """[tag] a number shared by the splits of a tag that take the same words."""
        groups: dict[tuple[str, ...], int] = {}
        keys = [
            (tag.label, *(mark for mark in tag.marks if mark.startswith(WORD_MARK)))
            for tag in self.symbols[: self.tags]
        ]
        return np.array([groups.setdefault(key, len(groups)) for key in keys])

    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The vocabularies and the tensors of a model file."""
        tensors = {name: getattr(self, name) for name in _TABLES}
        return {"symbols": self.symbols, "words": self.words}, tensors

    @classmethod
    def from_parts(cls, vocabularies: dict[str, Any], tensors: dict[str, Array]) -> Self:
        symbols = [
            Symbol(label, kind, tuple(marks), tuple(history))
            for label, kind, marks, history in vocabularies["symbols"]
        ]
        tables = (tensors[name] for name in _TABLES)
        return cls(symbols, vocabularies["words"], *tables)


def count_treebank(trees: Sequence[Tree], options: GrammarOptions) -> GrammarCounts:
    """Split, binarize and count."""
    progress = tqdm(trees, "counting", unit=" trees", leave=False, disable=None)
    return count_grammar(map(Splitter(options, trees).split, progress), options)


def count_grammar(trees: Iterable[SymbolNode], options: GrammarOptions) -> GrammarCounts:
    """Count the rules and words of binary trees."""
    ids: dict[Symbol, int] = {}
    word_ids: dict[str, int] = {}
    edge = -1
    # One row of numbers for each occurrence, kept flat to save memory.
    binary, unary, lexical, before, after = (array("i") for _ in range(5))
    for tree in trees:
        number = {node: ids.setdefault(node.symbol, len(ids)) for node in tree.preorder()}
        left = edge
        for node, symbol in number.items():
            before.extend((symbol, left))
            if node.children:
                rules = binary if len(node.children) == 2 else unary
                rules.extend((symbol, *map(number.__getitem__, node.children)))
            else:
                lexical.extend((word_ids.setdefault(escape(node.word), len(word_ids)), symbol))
                left = symbol
        first_tag: dict[SymbolNode, int] = {}
        for node in reversed(number):
            first_tag[node] = first_tag[node.children[0]] if node.children else number[node]
        right = {tree: edge}
        for node, symbol in number.items():
            after.extend((symbol, right[node]))
            for child, sibling in zip_longest(node.children, node.children[1:]):
                right[child] = first_tag[sibling] if sibling else right[node]

    seen = dict(zip(ids, np.bincount(before[::2]).tolist(), strict=True))
    merged = _merge_rare(seen, options)
    symbols = sorted(set(merged.values()), key=lambda symbol: (_KINDS.index(symbol.kind), symbol))
    index = {symbol: number for number, symbol in enumerate(symbols)}
    tags = sum(symbol.kind == "tag" for symbol in symbols)
    renumber = np.array([*(index[merged[old]] for old in ids), tags])  # The last is for `edge`.

    def tally(rows: Array) -> Array:
        return add_up(np.column_stack([rows, np.ones(len(rows), int)]))

    def table(flat: "array[int]", width: int) -> Array:
        return tally(renumber[np.array(flat, int).reshape(-1, width)])

    uses = np.array(lexical).reshape(-1, 2)
    words = sorted(word_ids)  # In the order met, they would spell out the first sentences.
    rank = np.argsort([word_ids[word] for word in words])
    return GrammarCounts(
        symbols,
        words,
        by_frequency(table(binary, 3)),
        by_frequency(table(unary, 2)),
        tally(np.column_stack([rank[uses[:, 0]], renumber[uses[:, 1]]])),
        table(before, 2),
        table(after, 2),
    )


def _merge_rare(seen: dict[Symbol, int], options: GrammarOptions) -> dict[Symbol, Symbol]:
    """What each symbol becomes once it forgets context that is too rare to estimate from."""

    def keeps_parents(symbol: Symbol) -> bool:
        if symbol.kind != "part":
            return seen[symbol] >= options.min_parent_count
        return options.part_parents and keeps_parents(Symbol(symbol.label, "phrase", symbol.marks))

    merged = {old: old if keeps_parents(old) else without_parents(old) for old in seen}
    uses: Counter[Symbol] = Counter()
    for old, new in merged.items():
        uses[new] += seen[old]
    for old, new in merged.items():
        if len(new.history) > 2 and uses[new] < options.min_history_count:
            merged[old] = new._replace(history=(new.history[0], new.history[-1]))
    return merged


def add_up(table: Array) -> Array:
    """Merge rows that differ only in their last column, a count. The result is sorted."""
    sizes = tuple(table[:, :-1].max(axis=0, initial=0) + 1)
    keys, row = np.unique(np.ravel_multi_index(tuple(table[:, :-1].T), sizes), return_inverse=True)
    counts = np.bincount(row, table[:, -1], len(keys))
    return np.column_stack([*np.unravel_index(keys, sizes), counts]).astype(np.int32)


def by_frequency(rules: Array) -> Array:
    return rules[np.argsort(-rules[:, -1], kind="stable")]
