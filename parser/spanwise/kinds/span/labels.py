"""The labels that a span model chooses from, and building trees from its choices."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from spanwise.chart.constraints import forbid_crossing
from spanwise.parsing.labeling import Labeling
from spanwise.support.arrays import Array
from spanwise.support.jit.standalone import Reused, StandaloneKernels
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.binarize import Symbol
from spanwise.trees.tree import ROOT, Tree

if TYPE_CHECKING:
    from spanwise.kinds.span import cpu_kernels
else:
    cpu_kernels = StandaloneKernels("spanwise.kinds.span.cpu_kernels")


class SpanLabels:
    """What a span network's outputs stand for, given the vocabularies of its model.

    A span's label is one of the unary `chains`, or `no_chain`, which is numbered after them.
    """

    def __init__(self, vocabularies: Mapping[str, Any]) -> None:
        chains: Sequence[Sequence[str]] = vocabularies["chains"]
        tags: Sequence[str] = vocabularies["tags"]
        phrases = sorted({ROOT, *(label for chain in chains for label in chain)})
        symbols = [Symbol(tag, "tag") for tag in tags] + [Symbol(p, "phrase") for p in phrases]
        self.labeling = Labeling(symbols)
        self.chains = chains
        self.tags = tags
        self.function_tags: Sequence[str] = vocabularies.get("function_tags", ())
        self.phrase_numbers = {label: number for number, label in enumerate(phrases)}
        self.no_chain = len(chains)
        ids = self.labeling.phrase_groups
        symbol_lists = [[ids[label] for label in chain] for chain in chains]
        # [chain or no chain, symbol] how often the symbol occurs in that chain
        self.uses = np.zeros((self.no_chain + 1, len(symbols)), int)
        for number, listed in enumerate(symbol_lists):
            np.add.at(self.uses[number], listed, 1)
        # How many chains have each label directly over each other one.
        self.stacking = Counter(pair for chain in chains for pair in pairwise(chain))
        self._longest_chain = max(map(len, chains))
        self.chain_starts = np.cumsum([0, *map(len, chains), 0])
        self.chain_symbols = np.array([symbol for listed in symbol_lists for symbol in listed], int)
        self._symbol_tables = Reused((self.chain_starts, self.chain_symbols, ids[ROOT]))

    def trees(
        self, token_lists: Sequence[list[str]], nodes: Array, tags: Array, packed: bool = False
    ) -> list[Tree]:
        """Build a tree for each sentence.

        Args:
            token_lists: The words of each sentence.
            nodes: [(label, start, end), tree, node] the 2n - 1 spans of each binary derivation, in
                preorder. A label is a chain, `no_chain` or `NO_LABEL`.
            tags: [tree, word] the tag of each word.
            packed: As for `Labeling.build`.
        """
        room = len(token_lists) * (1 + nodes.shape[2] * (self._longest_chain + 1))
        symbols, ends, count = np.empty(room, int), np.empty(room, int), np.empty(1, int)
        nodes, tags = np.ascontiguousarray(nodes, np.int32), np.ascontiguousarray(tags, np.int32)
        cpu_kernels.expand_chains(self._symbol_tables, nodes, tags, symbols, ends, count)
        return self.labeling.build(symbols[: count[0]], ends[: count[0]], token_lists, packed)

    def phrases_of(self, tree: Tree) -> Array:
        """Return [phrase, (start, end, label, parent's label)] below the root, in preorder."""
        (root, _, length), *spans = tree.spans()
        ancestors = [(length, self.phrase_numbers[root])]  # The end and the label of each.
        rows = []
        for label, start, end in spans:
            while ancestors[-1][0] <= start:
                ancestors.pop()
            rows.append((start, end, self.phrase_numbers[label], ancestors[-1][1]))
            ancestors.append((end, self.phrase_numbers[label]))
        return np.array(rows, np.int32).reshape(-1, 4)

    def allowed_chains(self, sentence: CheckedSentence) -> dict[tuple[int, int], Array]:
        """Return [chain or no chain] for each constrained span, whether that choice is allowed."""
        allowed: dict[tuple[int, int], Array] = {}
        for is_required, label, start, end in self.labeling.constraints_of(sentence):
            if label is None:
                has_label = self.uses.any(axis=1)
            else:
                has_label = self.uses[:, self.labeling.phrase_groups[label]] > 0
            allowed[start, end] = (has_label == is_required) & allowed.get((start, end), True)
        return allowed

    def apply_constraints(self, sentence: CheckedSentence, scores: Array) -> None:
        """In [start, end, chain or no chain], give -inf to what the constraints rule out."""
        for (start, end), is_allowed in self.allowed_chains(sentence).items():
            scores[start, end, ~is_allowed] = -np.inf
            if not is_allowed[self.no_chain]:
                forbid_crossing(scores, start, end)

    def given_tags(self, sentences: Sequence[CheckedSentence]) -> Array | None:
        """Return [batch, word], the tag that each word was given or -1, if any word has one."""
        if not any(sentence.tags for sentence in sentences):
            return None
        longest = max(len(sentence.tokens) for sentence in sentences)
        given = np.full((len(sentences), longest), -1, np.int32)
        for row, sentence in zip(given, sentences, strict=True):
            for position, tag in self.labeling.given_tags(sentence):
                row[position] = tag
        return given
