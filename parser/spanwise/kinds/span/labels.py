"""The labels that a span model chooses from, and building trees from its choices."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spanwise.chart.compiled import NO_LABEL, Derivations
from spanwise.chart.constraints import forbid_crossing
from spanwise.parsing.labeling import Labeling
from spanwise.support.arrays import Array, expand_runs
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.binarize import Symbol
from spanwise.trees.tree import ROOT, Tree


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
        self._root_run = self.no_chain + 1
        self._first_tag_run = self.no_chain + 2
        ids = self.labeling.phrase_groups
        # A tree is put together from runs of symbols: a chain, no chain, the root, or one tag.
        runs = [[ids[label] for label in chain] for chain in (*chains, (), (ROOT,))]
        # [chain or no chain, symbol] how often the symbol occurs in that chain
        self.uses = np.zeros((self.no_chain + 1, len(symbols)), int)
        for chain_number, run in enumerate(runs[: self.no_chain]):
            np.add.at(self.uses[chain_number], run, 1)
        runs += [[tag] for tag in range(len(tags))]
        self._run_start = np.cumsum([0, *map(len, runs)])
        self._symbols = np.array([symbol for run in runs for symbol in run])

    def trees(
        self,
        token_lists: Sequence[list[str]],
        spans: Array,
        chains: Array,
        tags: Array,
        packed: bool = False,
    ) -> list[Tree]:
        """Build a tree for each sentence.

        Args:
            token_lists: The words of each sentence.
            spans: [(start, end), tree, node] the 2n - 1 spans of each binary derivation, in
                preorder.
            chains: [tree, node] the label of each of those spans, which may be `NO_LABEL`.
            tags: [tree, word] the tag of each word.
            packed: As for `Labeling.trees`.
        """
        lengths = np.array([len(tokens) for tokens in token_lists])
        sizes = 2 * lengths - 1
        used = np.arange(chains.shape[1]) < sizes[:, None]
        start, end = (bound[used] for bound in spans)  # [node], one tree after another
        first_node = np.append(0, sizes.cumsum())
        runs = np.full((len(start), 3), self.no_chain)  # [node, (root, chain, tag)]
        runs[first_node[:-1], 0] = self._root_run
        runs[:, 1] = np.where(chains == NO_LABEL, self.no_chain, chains)[used]
        # The spans of one word come in the order of the words.
        is_word = np.arange(tags.shape[1]) < lengths[:, None]
        runs[end - start == 1, 2] = tags[is_word].astype(int) + self._first_tag_run
        (filled,) = np.nonzero(runs.ravel() != self.no_chain)
        listed = runs.ravel()[filled]
        run, place = expand_runs(self._run_start[listed], self._run_start[listed + 1])
        node = filled[run] // 3
        node_start = np.searchsorted(node, first_node)
        found = Derivations(sizes, node_start, self._symbols[place], start[node], end[node])
        return [tree for tree in self.labeling.trees(found, token_lists, packed) if tree]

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

    def apply_constraints(self, sentence: CheckedSentence, scores: Array) -> None:
        """In [start, end, chain or no chain], give -inf to what the constraints rule out."""
        for is_required, label, start, end in self.labeling.constraints_of(sentence):
            if label is None:
                has_label = self.uses.any(axis=1)
            else:
                has_label = self.uses[:, self.labeling.phrase_groups[label]] > 0
            scores[start, end, has_label != is_required] = -np.inf
            if is_required:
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
