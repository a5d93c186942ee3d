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
from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import ROOT, Tree, escape

_SENTENCE_EDGE = -1  # Stands for the missing neighbour at either end of a sentence.
_TABLES = ("binary", "unary", "lexical", "before", "after")
_KIND_ORDER = ("tag", "phrase", "part")  # Grouping by kind keeps the chart's reads close.


@dataclass(frozen=True, eq=False)
class GrammarCounts:
    """How often each rule and word occurs in a treebank.

    The tags come first among the symbols. The rules are listed from the most frequent down.
    """

    symbols: list[Symbol]
    words: list[str]
    binary: Array  # [rule, (parent, left, right, count)]
    unary: Array  # [rule, (parent, child, count)]
    lexical: Array  # [entry, (word, tag, count)], sorted
    # In these two, the number after the last tag stands for the edge of the sentence.
    before: Array  # [entry, (symbol, the tag just before its span, count)]
    after: Array  # [entry, (symbol, the tag just after its span, count)]

    @property
    def tags(self) -> int:
        """The number of symbols that are tags."""
        return sum(symbol.kind == "tag" for symbol in self.symbols)

    @property
    def root(self) -> int:
        """The symbol that covers a whole sentence."""
        return self.symbols.index(Symbol(ROOT, "phrase"))

    def symbol_counts(self) -> Array:
        """Return [symbol], how often each symbol occurs."""
        uses = [self.binary[:, [0, -1]], self.unary[:, [0, -1]], self.lexical[:, 1:]]
        symbol, count = np.concatenate(uses).T
        return np.bincount(symbol, count, len(self.symbols))

    def log_probabilities(self) -> tuple[Array, Array]:
        """Return log P(children | parent) for the binary rules, and for the unary rules."""
        seen = self.symbol_counts()
        binary = np.log(self.binary[:, -1] / seen[self.binary[:, 0]])
        unary = np.log(self.unary[:, -1] / seen[self.unary[:, 0]])
        return binary, unary

    def tag_groups(self) -> Array:
        """Return [tag], a group number. The splits of a tag that take the same words share one."""
        groups: dict[tuple[str, ...], int] = {}
        keys = [
            (tag.label, *(mark for mark in tag.marks if mark.startswith(WORD_MARK)))
            for tag in self.symbols[: self.tags]
        ]
        return np.array([groups.setdefault(key, len(groups)) for key in keys])

    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the counts as the vocabularies and tensors of a model file."""
        tensors = {name: getattr(self, name) for name in _TABLES}
        return {"symbols": self.symbols, "words": self.words}, tensors

    @classmethod
    def from_parts(cls, vocabularies: dict[str, Any], tensors: dict[str, Array]) -> Self:
        """Read the counts from the vocabularies and tensors of a model file."""
        symbols = [
            Symbol(label, kind, tuple(marks), tuple(history))
            for label, kind, marks, history in vocabularies["symbols"]
        ]
        tables = (tensors[name] for name in _TABLES)
        return cls(symbols, vocabularies["words"], *tables)


def count_treebank(
    trees: Sequence[Tree],
    options: GrammarOptions,
    heads: HeadFinder,
    earlier: GrammarCounts | None = None,
) -> GrammarCounts:
    """Split and binarize some trees, count their rules, and add any `earlier` counts."""
    splitter = Splitter(options, heads, trees, earlier.symbols if earlier else ())
    progress = tqdm(trees, "counting", unit=" trees", leave=False, disable=None)
    return count_grammar(map(splitter.split, progress), options, earlier)


class _Occurrences:
    """Every occurrence of a rule, word or neighbour, as flat rows of numbers to save memory."""

    def __init__(self) -> None:
        self.symbol_ids: dict[Symbol, int] = {}
        self.word_ids: dict[str, int] = {}
        self.binary = array("i")  # (parent, left, right)
        self.unary = array("i")  # (parent, child)
        self.lexical = array("i")  # (word, tag)
        self.before = array("i")  # (symbol, the tag before it)
        self.after = array("i")  # (symbol, the tag after it)

    def add(self, tree: SymbolNode) -> None:
        ids = self.symbol_ids
        symbol_of = {node: ids.setdefault(node.symbol, len(ids)) for node in tree.preorder()}
        previous_tag = _SENTENCE_EDGE
        for node, symbol in symbol_of.items():
            self.before.extend((symbol, previous_tag))
            if node.children:
                rules = self.binary if len(node.children) == 2 else self.unary
                rules.append(symbol)
                for child in node.children:
                    rules.append(symbol_of[child])
            else:
                word = self.word_ids.setdefault(escape(node.word), len(self.word_ids))
                self.lexical.extend((word, symbol))
                previous_tag = symbol
        first_tag: dict[SymbolNode, int] = {}
        for node in reversed(symbol_of):
            first_tag[node] = first_tag[node.children[0]] if node.children else symbol_of[node]
        next_tag = {tree: _SENTENCE_EDGE}
        for node, symbol in symbol_of.items():
            self.after.extend((symbol, next_tag[node]))
            for child, sibling in zip_longest(node.children, node.children[1:]):
                next_tag[child] = first_tag[sibling] if sibling else next_tag[node]


def count_grammar(
    trees: Iterable[SymbolNode], options: GrammarOptions, earlier: GrammarCounts | None = None
) -> GrammarCounts:
    """Count trees that are already split and binarized, and add them to any `earlier` counts."""
    found = _Occurrences()
    for tree in trees:
        found.add(tree)

    # Every node has one row in `before`, which begins with its symbol.
    frequencies = dict(zip(found.symbol_ids, np.bincount(found.before[::2]).tolist(), strict=True))
    earlier_symbols = earlier.symbols if earlier else []
    merged = _merge_rare(frequencies, options, set(earlier_symbols))
    symbols = sorted(
        {*merged.values(), *earlier_symbols}, key=lambda s: (_KIND_ORDER.index(s.kind), s)
    )
    index = {symbol: number for number, symbol in enumerate(symbols)}
    edge = sum(symbol.kind == "tag" for symbol in symbols)
    # The words are sorted, because in the order met they would spell out the first sentences.
    words = sorted({*found.word_ids, *(earlier.words if earlier else ())})
    word_index = {word: number for number, word in enumerate(words)}

    # Each table gets a row for each occurrence, with the final numbers and a count of 1.
    # The last entry of `new_symbol` renumbers _SENTENCE_EDGE.
    new_symbol = np.array([*(index[merged[old]] for old in found.symbol_ids), edge])
    new_word = np.array([word_index[word] for word in found.word_ids])
    word, tag = np.array(found.lexical).reshape(-1, 2).T
    rows = {"lexical": np.column_stack([new_word[word], new_symbol[tag]])}
    for name, width in (("binary", 3), ("unary", 2), ("before", 2), ("after", 2)):
        rows[name] = new_symbol[np.array(getattr(found, name), int).reshape(-1, width)]
    tables = {
        name: np.column_stack([listed, np.ones(len(listed), int)]) for name, listed in rows.items()
    }
    if earlier:
        for name, table in _renumbered_tables(earlier, index, word_index, edge).items():
            tables[name] = np.concatenate([tables[name], table])
    tables = {name: sum_duplicate_rows(table) for name, table in tables.items()}
    for name in ("binary", "unary"):
        tables[name] = _most_frequent_first(tables[name])
    return GrammarCounts(symbols, words, **tables)


def _renumbered_tables(
    counts: GrammarCounts, symbol_index: dict[Symbol, int], word_index: dict[str, int], edge: int
) -> dict[str, Array]:
    """Return the tables of `counts` with the numbers of a larger set of symbols and words."""
    symbol = np.array([symbol_index[old] for old in counts.symbols])
    word = np.array([word_index[old] for old in counts.words])
    neighbour = np.append(symbol[: counts.tags], edge)
    columns = {
        "binary": [symbol, symbol, symbol],
        "unary": [symbol, symbol],
        "lexical": [word, symbol],
        "before": [symbol, neighbour],
        "after": [symbol, neighbour],
    }
    tables = {}
    for name, new_numbers in columns.items():
        table = getattr(counts, name)
        renumbered = [numbers[table[:, column]] for column, numbers in enumerate(new_numbers)]
        tables[name] = np.column_stack([*renumbered, table[:, -1]])
    return tables


def _merge_rare(
    seen: dict[Symbol, int], options: GrammarOptions, established: set[Symbol]
) -> dict[Symbol, Symbol]:
    """Map each symbol to what it becomes when it forgets context that is too rare to trust.

    The `established` symbols have enough earlier counts, however rare they are here.
    """

    def keeps_parents(symbol: Symbol) -> bool:
        if symbol.kind != "part":
            return symbol in established or seen[symbol] >= options.min_parent_count
        return options.part_parents and keeps_parents(Symbol(symbol.label, "phrase", symbol.marks))

    merged = {old: old if keeps_parents(old) else without_parents(old) for old in seen}
    uses: Counter[Symbol] = Counter()
    for old, new in merged.items():
        uses[new] += seen[old]
    for old, new in merged.items():
        is_rare = new not in established and uses[new] < options.min_history_count
        if len(new.history) > 2 and is_rare:
            merged[old] = new._replace(history=(new.history[0], new.history[-1]))
    return merged


def sum_duplicate_rows(table: Array) -> Array:
    """Merge rows that differ only in their last column, a count, and sort the result."""
    sizes = tuple(table[:, :-1].max(axis=0, initial=0) + 1)
    keys, row = np.unique(np.ravel_multi_index(tuple(table[:, :-1].T), sizes), return_inverse=True)
    counts = np.bincount(row, table[:, -1], len(keys))
    return np.column_stack([*np.unravel_index(keys, sizes), counts]).astype(np.int32)


def _most_frequent_first(rules: Array) -> Array:
    return rules[np.argsort(-rules[:, -1], kind="stable")]
