"""The recursive network as a reranker of the PCFG's best trees."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from torch import Tensor

from spanwise.chart.backends import Hardware
from spanwise.chart.backends.cpu.backend import cpu_backend
from spanwise.kinds.pcfg.search import GrammarSearch
from spanwise.kinds.recursive.base import RecursiveModel
from spanwise.kinds.recursive.rerank.candidates import (
    CATEGORY,
    END,
    LEFT,
    RIGHT,
    START,
    Candidates,
    rescore,
    share_subtrees,
)
from spanwise.kinds.recursive.rerank.derivations import best_derivations, rule_scores
from spanwise.kinds.recursive.rerank.loss import count_errors, rerank_loss, tagging_loss
from spanwise.neural.encoder import Encoder
from spanwise.neural.model import Loss
from spanwise.parsing.chart_queries import ChartBatch
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import Outline, trees_of_outlines
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import Query
from spanwise.parsing.results import NO_PARSE, Answer, Merge, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array
from spanwise.support.device_copies import Download
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import Scored, Tree

log = logging.getLogger(__name__)

_CANDIDATES_PER_ENCODING = 200  # Scoring this many takes as much memory as encoding the sentence.


class _KBestList(NamedTuple):
    candidates: Candidates
    rule_scores: list[list[float]] | None  # For a trace: each tree's log P, node by node.


class _NetworkOutput(NamedTuple):
    """What the network gave for one sentence."""

    totals: Array  # [tree] with the grammar's score
    neural: Array  # [node], or empty unless a trace was asked for
    vectors: Array  # [node, size], or empty unless they were asked for


class RerankModel(RecursiveModel):
    """Lists the PCFG's best trees, and orders them by the network's score plus their log P."""

    description = "a reranker"
    query_options = frozenset({"exact", "k_best", "trace", "vectors"})

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        # Listing trees is serial work on sparse charts, so it stays on the CPU for any device.
        self._cpu = cpu_backend(hardware, config.decoding.batch_memory_bytes)

    def prepare_loss(self, data: TrainingInput, token_lists: list[list[str]]) -> Loss:
        """List each training sentence's candidates with a grammar that has not seen it."""
        trees = data.trees
        examples = self._training_lists(trees, token_lists)
        if unparsed := len(trees) - len(examples):
            log.info("%d sentence(s) got no held-out parse, and teach only their tags", unparsed)
        tags = [np.array([self._categories[tag, "tag"] for tag in tree.tags()]) for tree in trees]
        options = self._options

        def loss(batch: list[int]) -> Tensor:
            # Those with lists come first.
            batch = sorted(batch, key=lambda index: index not in examples)
            leaves = self.network.leaves([token_lists[index] for index in batch])
            # A network is surer of its training set than it should be elsewhere. So it trains with
            # its scores scaled up, and parses with them as they are.
            tag_scores = leaves.tag_scores / options.shrinkage
            total = tagging_loss(tag_scores, [tags[index] for index in batch])
            if listed := [examples[index] for index in batch if index in examples]:
                found = rescore(self.network, leaves, [candidates for candidates, _ in listed])
                scores = found.totals / options.shrinkage + options.grammar_weight * found.log_p
                errors = [error_counts for _, error_counts in listed]
                total = total + rerank_loss(scores, errors, options.margin)
            return total

        return loss

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """List each sentence's candidates, and rerank them."""
        return self._rerank(sentences, self._k_best_lists(self.search, sentences, query), query)

    def _training_lists(
        self, trees: Sequence[Tree], token_lists: list[list[str]]
    ) -> dict[int, tuple[Candidates, Array]]:
        """Return the candidates and their errors, for each training tree that has any."""
        is_phrase = np.array([kind == "phrase" for _, kind in self._names])
        examples = {}
        for fold, search in self._held_out(self._binarized(trees)):
            sentences = self._decodable([CheckedSentence(n, token_lists[n]) for n in fold])
            lists = self._k_best_lists(search, sentences, Query())
            for sentence, found in zip(sentences, lists, strict=True):
                if isinstance(found, _KBestList):
                    gold = [
                        (start, end, self._categories[label, "phrase"])
                        for label, start, end in trees[sentence.number].spans()
                    ]
                    errors = count_errors(found.candidates, np.array(gold), is_phrase)
                    examples[sentence.number] = found.candidates, errors
        return examples

    def _prepare_dev_parse(self, token_lists: list[list[str]]) -> Callable[[], list[Result]]:
        """List the candidates only once, since they are the same after every epoch."""
        sentences = [CheckedSentence(*numbered) for numbered in enumerate(token_lists)]
        decodable = self._decodable(sentences)
        lists = self._k_best_lists(self.search, decodable, Query())

        def parse_dev() -> list[Result]:
            answers = self._rerank(decodable, lists, Query())
            return list(self._with_fallbacks(sentences, answers, Query()))

        return parse_dev

    def _list_length(self, query: Query) -> int:
        return max(self._options.candidates, query.k_best or 1)

    def _k_best_lists(
        self, search: GrammarSearch, sentences: list[CheckedSentence], query: Query
    ) -> list[_KBestList | str]:
        k = self._list_length(query)

        def solve(batch: ChartBatch) -> list[_KBestList | str]:
            found = best_derivations(self._cpu, batch, k)
            category = self._category_of(batch.labeling)
            lists: list[_KBestList | str] = []
            for row, scores in enumerate(found.score.reshape(-1, k)):
                chosen = row * k + np.flatnonzero(scores > -np.inf)
                if not len(chosen):
                    lists.append(NO_PARSE)
                    continue
                candidates = share_subtrees(found, chosen, category, self._tags)
                by_node = None
                if query.trace:
                    by_node = [rule_scores(batch, row, found, n) for n in candidates.derivations]
                lists.append(_KBestList(candidates, by_node))
            return lists

        beam = None if query.exact else self.config.decoding.beam
        return search.run(self._cpu, sentences, solve, beam)

    def _rerank(
        self, sentences: list[CheckedSentence], lists: list[_KBestList | str], query: Query
    ) -> list[Answer]:
        pairs = zip(sentences, lists, strict=True)
        parsed = [(sentence, found) for sentence, found in pairs if isinstance(found, _KBestList)]

        def work(indices: list[int]) -> Callable[[], list[Result]]:
            chosen = [parsed[index] for index in indices]
            leaves = self.network.leaves([sentence.tokens for sentence, _ in chosen])
            scored = rescore(self.network, leaves, [found.candidates for _, found in chosen])
            download = Download(
                scored.totals + self._options.grammar_weight * scored.log_p,
                scored.scores if query.trace else scored.scores[:0],
                scored.vectors if query.vectors else scored.vectors[:0],
            )
            return partial(finish, chosen, download)

        def finish(
            chosen: list[tuple[CheckedSentence, _KBestList]], download: Download
        ) -> list[Result]:
            totals, neural, vectors = download.wait()
            results = []
            first_node = 1  # Node 0 is NO_NODE.
            for (sentence, found), own_totals in zip(chosen, totals, strict=True):
                nodes = slice(first_node, first_node + len(found.candidates.nodes))
                first_node = nodes.stop
                output = _NetworkOutput(own_totals, neural[nodes], vectors[nodes])
                results.append(self._result(sentence.tokens, found, output, query))
            return results

        def cost(length: int) -> int:
            return length * (1 + self._list_length(query) // _CANDIDATES_PER_ENCODING)

        answers = iter(self._in_batches([sentence for sentence, _ in parsed], work, cost))
        return [found if isinstance(found, str) else next(answers) for found in lists]

    def _result(
        self, tokens: list[str], found: _KBestList, output: _NetworkOutput, query: Query
    ) -> Result:
        candidates = found.candidates
        order = np.argsort(-output.totals[: len(candidates.roots)], kind="stable").tolist()
        # Binarizing from the head can give one tree in two ways, and only the better one counts.
        ranked: dict[Outline, float] = {}
        for tree in order:
            ranked.setdefault(self._outline(candidates, tree), output.totals.item(tree))
            if len(ranked) == (query.k_best or 1):
                break
        trees = list(map(Scored, trees_of_outlines(list(ranked), tokens), ranked.values()))
        result = Result(tokens, *trees[0], k_best=trees if query.k_best else None)
        best = order[0]
        if found.rule_scores:
            result.merges = self._merges(candidates, best, output.neural, found.rule_scores[best])
        if query.vectors:
            rows = candidates.preorder(best)
            nodes = candidates.nodes[rows][:, [CATEGORY, START, END]]
            result.vectors = self._phrase_vectors(nodes, output.vectors[rows])
        return result

    def _outline(self, candidates: Candidates, tree: int) -> Outline:
        nodes = candidates.nodes[candidates.preorder(tree)][:, [CATEGORY, END]].tolist()
        named = [(*self._names[category], end) for category, end in nodes]
        return tuple((label, end, kind == "tag") for label, kind, end in named if kind != "part")

    def _merges(
        self, candidates: Candidates, tree: int, neural: Array, log_p: list[float]
    ) -> list[Merge]:
        """List one tree's nodes: first its tags, and then its phrases from the bottom up."""
        rows = candidates.preorder(tree)
        nodes = candidates.nodes[rows]
        category = np.append(len(self._names), candidates.nodes[:, CATEGORY])  # With NO_NODE.
        children = category[nodes[:, LEFT : RIGHT + 1]].tolist()
        scores = zip(neural[rows].tolist(), log_p, strict=True)
        spans = nodes[:, [CATEGORY, START, END]].tolist()
        merges = list(map(self._describe_merge, spans, children, scores))
        merges.reverse()  # The sort is stable, so within a unary chain the lower node stays first.
        return sorted(merges, key=lambda m: (bool(m.children), m.end, -m.start))
