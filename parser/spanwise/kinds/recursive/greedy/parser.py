"""The recursive network as a greedy parser."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import Hardware
from spanwise.chart.compiled import Derivations
from spanwise.grammar.splits import Splitter
from spanwise.kinds.recursive.base import RecursiveModel
from spanwise.kinds.recursive.greedy.loss import Oracle, gold_nodes, greedy_loss
from spanwise.kinds.recursive.greedy.merge_rules import MergeRules
from spanwise.kinds.recursive.greedy.merging import merge
from spanwise.kinds.recursive.greedy.pool import (
    CATEGORY,
    END,
    HEIGHT,
    LEFT,
    NEURAL,
    RIGHT,
    SENTENCE,
    START,
    SYMBOL,
    TOTAL,
    NodePool,
)
from spanwise.neural.encoder import Encoder
from spanwise.neural.parser import Loss
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import Query, Result
from spanwise.support.arrays import Array, run_starts
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import Tree

_TAG_RANGE = 15.0  # In training, how far below a word's best tag any other can be.


class GreedyModel(RecursiveModel):
    _NAME, _OPTIONS = "a greedy model", frozenset({"beam_width", "trace", "vectors"})
    _TAKES_SPANS = False

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        self._rules = MergeRules(self._search.counts, self._search.labeling.group).to(self._device)

    def _loss(self, trees: Sequence[Tree], sentences: list[list[str]]) -> Loss:
        binarized = list(map(Splitter(self._config.grammar, trees).split, trees))
        gold = [gold_nodes(root, self._categories) for root in binarized]
        lexical: list[Array] = []  # For each sentence, [word, tag category] log P.
        for fold, search in self._held_out(binarized):
            category = self._category_of(search.labeling)
            table = search.word_table(
                [CheckedSentence(index, sentences[index]) for index in fold], False
            )
            for number in range(len(fold)):
                scores = self._by_category(table.rows([number]).tags, category)[0][0]
                lexical.append(np.maximum(scores, scores.max(1, keepdims=True) - _TAG_RANGE))
        network, weight = self._network, self._options.grammar_weight
        search = self._search
        seen = np.bincount(search.labeling.group, search.counts.symbol_counts())
        network.start_from_priors(seen, weight)
        # Any symbol of a tag's category will do for looking up rules.
        symbols = self._rules.symbol[0, : self._tags]

        def loss(batch: list[int]) -> Tensor:
            leaves = network.leaves([sentences[index] for index in batch])
            tables = [torch.as_tensor(lexical[index], device=self._device) for index in batch]
            log_p = torch.nn.utils.rnn.pad_sequence(tables, batch_first=True)
            lengths = torch.tensor([len(table) for table in tables], device=self._device)
            guided = torch.rand(len(batch), device=self._device) >= self._options.exploration
            oracle = Oracle([gold[index] for index in batch], guided)
            weights = network.weights()
            with torch.no_grad():
                pool = NodePool(network, weights, self._rules, weight, lengths, oracle)
                start = pool.add_leaves(leaves, log_p, symbols.expand_as(log_p))
                merges = merge(pool, start, keep_offers=True)
            evaluated = network.evaluate(weights, leaves, pool.graph())
            tags = leaves.tag_scores + weight * log_p
            return greedy_loss(network, self._rules, pool, merges, oracle, evaluated, tags)

        return loss

    def _by_category(self, tag_scores: Array, category: Array) -> tuple[Array, Array]:
        """[sentence, word, tag category] the best score among its split tags, and which it is."""
        starts = run_starts(category[: tag_scores.shape[2]], self._tags)
        scores = np.full((*tag_scores.shape[:2], self._tags), -np.inf, np.float32)
        symbols = np.broadcast_to(starts[:-1], scores.shape).copy()
        sizes = np.diff(starts)
        scores[..., sizes == 1] = tag_scores[..., starts[:-1][sizes == 1]]
        for tag in np.flatnonzero(sizes > 1).tolist():
            splits = tag_scores[..., starts[tag] : starts[tag + 1]]
            scores[..., tag] = splits.max(axis=2)
            symbols[..., tag] += splits.argmax(axis=2)
        return scores, symbols

    def _decode(self, jobs: list[CheckedSentence], query: Query) -> list[Result | str]:
        if not jobs:
            return []
        table, width = self._search.word_table(jobs, False), query.beam_width
        width = width or self._options.beam_width
        with torch.no_grad():
            weights = self._network.weights()

        def work(indices: list[int]) -> list[Result]:
            sentences = [jobs[index].tokens for index in indices]
            lexical = self._by_category(table.rows(indices).tags, self._search.labeling.group)
            lengths, log_p, symbols = (
                torch.as_tensor(array, device=self._device)
                for array in (table.lengths[indices].astype(np.int64), *lexical)
            )
            pool = NodePool(
                self._network, weights, self._rules, self._options.grammar_weight, lengths
            )
            leaves = pool.add_leaves(self._network.leaves(sentences), log_p, symbols)
            made = torch.cat([leaves, merge(pool, leaves, width).taken], dim=1)
            return self._results(pool, made[made != 0], sentences, query)

        return self._in_batches(jobs, work, lambda length: length * (1 + width // 4))

    def _results(
        self, pool: NodePool, nodes: Tensor, sentences: list[list[str]], query: Query
    ) -> list[Result]:
        """`nodes` are those of each sentence in turn, in the order that they were made."""
        facts, scores = pool.facts[nodes].cpu().numpy(), pool.scores[nodes].cpu().numpy()
        starts = run_starts(facts[:, SENTENCE], len(sentences))
        order = np.lexsort((-facts[:, HEIGHT], -facts[:, END], facts[:, START], facts[:, SENTENCE]))
        totals = np.add.reduceat(scores[:, TOTAL].astype(np.float64), starts[:-1])
        found = Derivations(totals, starts, *facts[order][:, [SYMBOL, START, END]].T)
        trees = self._search.labeling.trees(found, sentences)
        results = [
            Result(tokens, tree, total)
            for tokens, tree, total in zip(sentences, trees, totals.tolist(), strict=True)
            if tree
        ]
        spans, runs = facts[:, [CATEGORY, START, END]], [slice(*run) for run in pairwise(starts)]
        if query.trace:
            children = pool.facts[pool.facts[nodes, LEFT : RIGHT + 1], CATEGORY].tolist()
            merges = list(map(self._merge, spans.tolist(), children, scores[:, NEURAL:].tolist()))
            for result, run in zip(results, runs, strict=True):
                result.merges = merges[run]
        if query.vectors:
            vectors = pool.vectors[nodes].cpu().numpy()
            for result, run in zip(results, runs, strict=True):
                result.vectors = self._phrase_vectors(spans[order[run]], vectors[order[run]])
        return results
