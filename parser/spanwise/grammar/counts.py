"""A grammar as counts from a treebank. Probabilities are their relative frequencies."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from spanwise.arrays import Array
from spanwise.grammar.splits import WORD_MARK, GrammarOptions, without_parents
from spanwise.trees.binarize import Node, Symbol
from spanwise.trees.tree import ROOT, escape


@dataclass(frozen=True, eq=False)
class GrammarCounts:
    """Tags come first among the symbols. Rules are listed from the most frequent down."""

    symbols: list[Symbol]
    words: list[str]
    binary: Array  # [rule, (parent, left, right, count)]
    unary: Array  # [rule, (parent, child, count)]
    lexical: Array  # [entry, (word, tag, count)], sorted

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
        tensors = {"binary": self.binary, "unary": self.unary, "lexical": self.lexical}
        return {"symbols": self.symbols, "words": self.words}, tensors

    @classmethod
    def from_parts(cls, vocabularies: dict[str, Any], tensors: dict[str, Array]) -> Self:
        symbols = [
            Symbol(label, kind, tuple(marks), tuple(history))
            for label, kind, marks, history in vocabularies["symbols"]
        ]
        tables = (tensors[name] for name in ("binary", "unary", "lexical"))
        return cls(symbols, vocabularies["words"], *tables)


def count_grammar(trees: Iterable[Node], options: GrammarOptions) -> GrammarCounts:
    """Count the rules and words of binary trees."""
    rules: Counter[tuple[Symbol, ...]] = Counter()
    entries: Counter[tuple[str, Symbol]] = Counter()
    seen: Counter[Symbol] = Counter()
    for tree in trees:
        for node in tree.preorder():
            seen[node.symbol] += 1
            if node.children:
                rules[node.symbol, *(child.symbol for child in node.children)] += 1
            else:
                entries[escape(node.word), node.symbol] += 1
    merged = _merge_rare(seen, options)
    symbols = sorted(set(merged.values()), key=lambda symbol: (symbol.kind != "tag", symbol))
    index = {symbol: number for number, symbol in enumerate(symbols)}
    ids = {old: index[new] for old, new in merged.items()}
    words = sorted({word for word, _ in entries})
    word_ids = {word: number for number, word in enumerate(words)}
    binary, unary = (
        add_up([[*map(ids.get, rule), n] for rule, n in rules.items() if len(rule) == size], size)
        for size in (3, 2)
    )
    lexical = add_up([[word_ids[word], ids[tag], n] for (word, tag), n in entries.items()], 2)
    return GrammarCounts(symbols, words, by_frequency(binary), by_frequency(unary), lexical)


def _merge_rare(seen: Counter[Symbol], options: GrammarOptions) -> dict[Symbol, Symbol]:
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


def add_up(rows: Any, key_columns: int) -> Array:
    """Merge rows that differ only in their last column, a count. The result is sorted."""
    table = np.array(rows, np.int32).reshape(-1, key_columns + 1)
    keys, row = np.unique(table[:, :-1], axis=0, return_inverse=True)
    counts = np.bincount(row.ravel(), table[:, -1], len(keys))
    return np.column_stack([keys, counts]).astype(np.int32)


def by_frequency(rules: Array) -> Array:
    return rules[np.argsort(-rules[:, -1], kind="stable")]
