"""A span model's choices, and the trees that they make."""

from collections.abc import Sequence

import numpy as np

from spanwise.chart.compiled import Derivations
from spanwise.chart.constraints import forbid_crossing
from spanwise.parsing.labeling import Labeling
from spanwise.support.arrays import Array, expand_runs
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.binarize import Symbol
from spanwise.trees.tree import ROOT, Tree


class SpanLabels:
    """A span takes one of the unary `chains`, or the number `no_chain`, which follows theirs."""

    def __init__(self, chains: Sequence[Sequence[str]], tags: Sequence[str]) -> None:
        phrases = sorted({ROOT, *(label for chain in chains for label in chain)})
        symbols = [Symbol(tag, "tag") for tag in tags] + [Symbol(p, "phrase") for p in phrases]
        self.labeling, self.no_chain, self.chains = Labeling(symbols), len(chains), chains
        ids = self.labeling.phrase_groups
        # Runs of symbols: each chain, the empty one, the root, and each tag.
        runs = [[ids[label] for label in chain] for chain in (*chains, (), (ROOT,))]
        self.uses = np.array([np.bincount(run, minlength=len(symbols)) for run in runs[:-2]])
        self.uses = np.vstack([self.uses.reshape(-1, len(symbols)), np.zeros(len(symbols), int)])
        runs += [[tag] for tag in range(len(tags))]
        self._run_start = np.cumsum([0, *map(len, runs)])
        self._symbols = np.array([symbol for run in runs for symbol in run])

    def trees(
        self, sentences: Sequence[list[str]], spans: Array, chains: Array, tags: Array
    ) -> list[Tree]:
        """`spans` is [(start, end), tree, node] in preorder, as in a trace.

        `chains` is [tree, node] and `tags` is [tree, word].
        """
        (start, end), sizes = spans, np.array([2 * len(tokens) - 1 for tokens in sentences])
        runs = np.full((*chains.shape, 3), self.no_chain)  # [tree, node, (root, chain, tag)]
        runs[:, 0, 0], runs[..., 1] = self.no_chain + 1, chains
        tag = np.take_along_axis(tags, start.clip(0, tags.shape[1] - 1), axis=1)
        np.copyto(runs[..., 2], self.no_chain + 2 + tag, where=end - start == 1)
        used = np.arange(chains.shape[1]) < sizes[:, None]
        listed = runs[used].ravel()
        run, place = expand_runs(self._run_start[listed], self._run_start[listed + 1])
        node = run // 3
        node_start = np.searchsorted(node, np.append(0, sizes.cumsum()))
        found = Derivations(sizes, node_start, self._symbols[place], *spans[:, used][:, node])
        return [tree for tree in self.labeling.trees(found, sentences) if tree]

    def apply_constraints(self, job: CheckedSentence, scores: Array) -> None:
        """In [start, end, chain or none], make what the job's constraints rule out -inf."""
        for is_required, label, start, end in self.labeling.constraints_of(job):
            uses = (
                self.uses if label is None else self.uses[:, [self.labeling.phrase_groups[label]]]
            )
            scores[start, end, uses.any(axis=1) != is_required] = -np.inf
            if is_required:
                forbid_crossing(scores, start, end)

    def apply_given_tags(self, job: CheckedSentence, scores: Array) -> None:
        """The same for the job's tags, in [word, tag]."""
        for position, tag in self.labeling.given_tags(job):
            scores[position, np.arange(scores.shape[1]) != tag] = -np.inf
