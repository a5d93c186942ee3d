"""The recursive network as a greedy parser."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import Hardware
from spanwise.chart.compiled import Derivations
from spanwise.kinds.pcfg.word_table import WindowWords
from spanwise.kinds.recursive.base import RecursiveModel
from spanwise.kinds.recursive.composition import NO_NODE
from spanwise.kinds.recursive.greedy.loss import Oracle, gold_nodes, greedy_loss
from spanwise.kinds.recursive.greedy.merge_rules import MergeRules
from spanwise.kinds.recursive.greedy.merging import MergeHistory, MergeSearch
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
from spanwise.kinds.recursive.network import Weights
from spanwise.neural.encoder import Encoder
from spanwise.neural.model import Loss
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import Query
from spanwise.parsing.results import Answer, ContestedMerge, Merge, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array, run_starts
from spanwise.support.device_copies import Download, upload
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.binarize import SymbolNode

_TAG_RANGE = 15.0  # In training, no tag scores further than this below a word's best tag.
_HYPOTHESES_PER_ENCODING = 4  # This many take as much memory as encoding the sentence.
# A tree takes a step for each merge and each unary rule. This many are nearly always enough.
_STEPS_PER_WORD = 1.5
_EXTRA_STEPS = 4


class GreedyModel(RecursiveModel):
    """Builds a tree from the bottom up, by always making the merge that scores best."""

    description = "a greedy model"
    query_options = frozenset({"beam_width", "trace", "vectors"})
    takes_constraints = False

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        self._rules = MergeRules(self.search.counts, self.search.labeling.group).to(self.device)

    def start_from_priors(self) -> None:
        """Set a new network's biases from how often the grammar has seen each category."""
        seen = np.bincount(self.search.labeling.group, self.search.counts.symbol_counts())
        self.network.start_from_priors(seen, self._options.grammar_weight)

    def prepare_loss(self, data: TrainingInput, token_lists: list[list[str]]) -> Loss:
        """Return a loss that runs the search, and then judges each of its steps."""
        binarized = self._binarized(data.trees)
        gold = [gold_nodes(root, self._categories) for root in binarized]
        lexical = self._held_out_tag_scores(binarized, token_lists)
        network = self.network
        weight = self._options.grammar_weight
        if self.earlier_tables is None:
            self.start_from_priors()
        # Any symbol of a tag's category will do for looking up rules.
        symbols = self._rules.symbol[0, : self._tags]

        def loss(batch: list[int]) -> Tensor:
            leaves = network.leaves([token_lists[index] for index in batch])
            tables = [upload(lexical[index], self.device) for index in batch]
            log_p = torch.nn.utils.rnn.pad_sequence(tables, batch_first=True)
            lengths = np.array([len(table) for table in tables])
            guided = torch.rand(len(batch), device=self.device) >= self._options.exploration
            oracle = Oracle([gold[index] for index in batch], guided)
            weights = network.weights()
            with torch.no_grad():
                pool = NodePool(network, weights, self._rules, weight, lengths, oracle)
                start = pool.add_leaves(leaves, log_p, symbols.expand_as(log_p))
                search = MergeSearch(pool, start, keep_proposals=True)
                search.run_to_end()
                history = search.history()
            evaluated = network.evaluate(weights, leaves, pool.graph())
            tags = leaves.tag_scores + weight * log_p
            return greedy_loss(network, self._rules, pool, history, oracle, evaluated, tags)

        return loss

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Run the greedy search, or a beam search, on batches of sentences."""
        if not sentences:
            return []
        window = WindowWords(self.search.labeling, sentences)
        tag_scores = self.search.score_words(window, cuts_off_tags=False).tags
        lexical = self._by_category(tag_scores, self.search.labeling.group)
        width = query.beam_width or self._options.beam_width

        # The first batch makes these, so that running out of memory here is handled too.
        @cache
        def on_device() -> tuple[Weights, Tensor, Tensor]:
            log_p, symbols = (upload(table, self.device) for table in lexical)
            return self.network.weights(), log_p, symbols.long()

        def work(indices: list[int]) -> Callable[[], list[Result]]:
            token_lists = [sentences[index].tokens for index in indices]
            weights, log_p, symbols = on_device()
            words = upload(window.batch(indices), self.device)
            pool = NodePool(
                self.network,
                weights,
                self._rules,
                self._options.grammar_weight,
                window.lengths[indices],
                is_masked=self.backend.uses_tensors,
            )
            encoded = self.network.leaves(token_lists)
            leaves = pool.add_leaves(encoded, log_p[words], symbols[words])
            return self._start_search(pool, leaves, width, token_lists, query)

        def cost(length: int) -> int:
            return length * (1 + width // _HYPOTHESES_PER_ENCODING)

        return self._in_batches(sentences, work, cost)

    def _start_search(
        self, pool: NodePool, leaves: Tensor, width: int, token_lists: list[list[str]], query: Query
    ) -> Callable[[], list[Result]]:
        """Queue the merges of a batch, and return a function that waits and builds the results."""
        search = MergeSearch(pool, leaves, width, keep_proposals=query.keeps_rivals)

        @torch.no_grad()
        def advance() -> Download:
            if pool.is_masked:
                steps = int(_STEPS_PER_WORD * pool.words) + _EXTRA_STEPS
                is_unfinished = search.run_masked_steps(steps)
            else:
                search.run_to_end()
                is_unfinished = leaves.new_zeros(())
            made = torch.cat([leaves, search.history().taken], dim=1)  # [sentence, step]
            fields = pool.fields[made]
            children = pool.fields[:, CATEGORY][fields[..., LEFT : RIGHT + 1]]
            return Download(
                is_unfinished,
                made != NO_NODE,
                torch.cat([fields, children], dim=2).int(),
                pool.scores[made],
                pool.vectors[:, : None if query.vectors else 0][made],
            )

        download = advance()

        def finish() -> list[Result]:
            is_unfinished, is_node, *tables = download.wait()
            while is_unfinished:
                is_unfinished, is_node, *tables = advance().wait()
            fields, scores, vectors = (table[is_node] for table in tables)
            results = self._results(fields, scores, vectors, token_lists, query)
            if query.keeps_rivals:
                self._add_rivals(results, pool, search.history())
            return results

        return finish

    def _add_rivals(self, results: list[Result], pool: NodePool, history: MergeHistory) -> None:
        """Give each traced merge the other proposals of its step."""
        fields, scores, taken, proposals = Download(
            pool.fields[: pool.size],
            pool.scores[: pool.size],
            history.taken,  # [sentence, step]
            torch.stack(history.proposals, dim=1),  # [sentence, step, proposal]
        ).wait()

        def rival(node: int) -> Merge:
            children = fields[fields[node, LEFT : RIGHT + 1], CATEGORY].tolist()
            span = fields[node, [CATEGORY, START, END]].tolist()
            return self._describe_merge(span, children, scores[node, NEURAL:].tolist())

        for result, winners, offers in zip(results, taken, proposals, strict=True):
            assert result.merges
            for step, place in enumerate(range(len(result.tokens), len(result.merges))):
                offered = offers[step]
                losers = offered[(offered != winners[step]) & (scores[offered, TOTAL] > -np.inf)]
                best_first = losers[np.argsort(-scores[losers, TOTAL], kind="stable")]
                result.merges[place] = merge = ContestedMerge(*result.merges[place])
                merge.rivals = list(map(rival, best_first.tolist()))

    def _held_out_tag_scores(
        self, trees: Sequence[SymbolNode], token_lists: list[list[str]]
    ) -> list[Array]:
        """Return each sentence's [word, tag category] log P, by a lexicon that has not seen it."""
        found = []
        for fold, search in self._held_out(trees):
            category = self._category_of(search.labeling)
            sentences = [CheckedSentence(index, token_lists[index]) for index in fold]
            window = WindowWords(search.labeling, sentences)
            tag_scores = search.score_words(window, cuts_off_tags=False).tags
            scores, _ = self._by_category(tag_scores, category)
            scores = np.maximum(scores, scores.max(axis=1, keepdims=True) - _TAG_RANGE)
            found += [scores[window.batch([number])[0]] for number in range(len(fold))]
        return found

    def _by_category(self, tag_scores: Array, category: Array) -> tuple[Array, Array]:
        """Return [word, tag category]: the best split's score, and that split."""
        starts = run_starts(category[: tag_scores.shape[1]], self._tags)
        scores = np.full((len(tag_scores), self._tags), -np.inf, np.float32)
        symbols = np.broadcast_to(starts[:-1], scores.shape).astype(np.int32)
        sizes = np.diff(starts)
        scores[..., sizes == 1] = tag_scores[..., starts[:-1][sizes == 1]]
        for tag in np.flatnonzero(sizes > 1).tolist():
            splits = tag_scores[..., starts[tag] : starts[tag + 1]]
            scores[..., tag] = splits.max(axis=1)
            symbols[..., tag] += splits.argmax(axis=1)
        return scores, symbols

    def _results(
        self,
        fields: Array,  # [node, the pool's fields and then the categories of the two children]
        scores: Array,
        vectors: Array,
        token_lists: list[list[str]],
        query: Query,
    ) -> list[Result]:
        """Build the results from each sentence's nodes in turn, in the order of their making."""
        starts = run_starts(fields[:, SENTENCE], len(token_lists))
        preorder = np.lexsort(
            (-fields[:, HEIGHT], -fields[:, END], fields[:, START], fields[:, SENTENCE])
        )
        totals = np.add.reduceat(scores[:, TOTAL].astype(np.float64), starts[:-1])
        found = Derivations(totals, starts, *fields[preorder][:, [SYMBOL, START, END]].T)
        trees = self.search.labeling.trees(found, token_lists)
        results = [
            Result(tokens, tree, total)
            for tokens, tree, total in zip(token_lists, trees, totals.tolist(), strict=True)
            if tree
        ]
        spans = fields[:, [CATEGORY, START, END]]
        runs = [slice(first, end) for first, end in pairwise(starts)]
        if query.trace:
            children = fields[:, -2:].tolist()
            both_scores = scores[:, NEURAL:].tolist()
            merges = list(map(self._describe_merge, spans.tolist(), children, both_scores))
            for result, run in zip(results, runs, strict=True):
                result.merges = merges[run]
        if query.vectors:
            for result, run in zip(results, runs, strict=True):
                result.vectors = self._phrase_vectors(spans[preorder[run]], vectors[preorder[run]])
        return results
