"""The span network's scores in the PCFG's chart.

A span score reaches only the topmost symbol of its span, and over a whole sentence that would be
the root. So this grammar's sentences end in one more word, which only the root covers.
"""

import logging
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import torch

from spanwise.chart.backends import Hardware
from spanwise.chart.compiled import Batch, CompiledGrammar
from spanwise.chart.rules import Rules
from spanwise.grammar.counts import GrammarCounts, count_treebank
from spanwise.kinds.pcfg.search import ChartBatch, GrammarSearch
from spanwise.kinds.span.parser import SpanModel
from spanwise.neural.encoder import Encoder
from spanwise.parsing.config import Config, HybridOptions
from spanwise.parsing.labeling import Labeling
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.queries import Answerer
from spanwise.parsing.results import Query, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence, Constraint
from spanwise.trees.tree import ROOT, Scored, Tree

log = logging.getLogger(__name__)

_END = " end"  # As a word and as its tag. No treebank can hold a blank.
_WEIGHTS_TRIED, _UNTUNED_WEIGHT = (0.5, 1.0, 2.0, 4.0), 1.0
_LEAST_LABEL_CHANCE = 1e-9  # For a label that training never saw at the top of a span.


class HybridModel(SpanModel):
    _NAME = "a hybrid model"

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        counts = GrammarCounts.from_parts(tables.vocabularies, tables.tensors)
        self._search = GrammarSearch(counts, config.lexicon)
        labeling, tops = self._search.labeling, [chain[0] for chain in self._labels.chains]
        self._tag_groups = [labeling.tag_groups[tag] for tag in self._tags]
        phrases = {label: n for label, n in labeling.phrase_groups.items() if label != ROOT}
        self._phrase_groups = list(phrases.values())
        self._is_top = torch.tensor(  # [chain, phrase group]
            [[float(top == label) for label in phrases] for top in tops], device=self._device
        )

    @classmethod
    def _count(cls, config: Config, trees: Sequence[Tree]) -> ModelParts:
        ended = [Tree(ROOT, [*tree.children, Tree(_END, [_END])]) for tree in trees]
        vocabularies, tensors = count_treebank(ended, config.grammar).to_parts()
        return ModelParts({}, super()._count(config, trees).vocabularies | vocabularies, tensors)

    @classmethod
    def _train(cls, config: Config, training_input: TrainingInput) -> Self:
        parser = super()._train(config, training_input)
        if config.hybrid.weight is None:
            parser._tune(training_input)
        return parser

    def _tune(self, training_input: TrainingInput) -> None:
        sentences, scores = [located.tree.leaves() for located in training_input.dev], {}
        for weight in _WEIGHTS_TRIED if sentences else ():
            self._set_weight(weight)
            scores[weight] = training_input.dev_f1(
                [result.tree for result in self.parse(sentences)]
            )
            log.info("hybrid.weight %g: dev F1 %.2f", weight, scores[weight])
        self._set_weight(max(scores, key=scores.__getitem__, default=_UNTUNED_WEIGHT))

    def _set_weight(self, weight: float) -> None:
        self._config = self._config.model_copy(update={"hybrid": HybridOptions(weight=weight)})

    def _predictor(self, sentences: list[list[str]]) -> Callable[[], list[Result]]:
        """The network is trained, and its epoch picked, as a span model's is."""
        jobs, query = [CheckedSentence(*numbered) for numbered in enumerate(sentences)], Query()
        short, decode = self._within_limit(jobs), super()._decode
        return lambda: list(self._completed(jobs, decode(short, query), query))

    def _decode(self, jobs: list[CheckedSentence], query: Query) -> list[Result | str]:
        weight = self._config.hybrid.weight
        assert weight is not None

        def solve(problem: ChartBatch) -> list[Result | str]:
            p = self._with_network(problem, weight)
            answerer = Answerer(self._backend, p.grammar, p.labeling, query, self._config)
            return answerer.answer(p.jobs, p.batch, p.pruning)

        beam = self._config.decoding.beam * (1 + weight / 4) if query.may_prune else None
        with self._threads():
            answers = self._search.run(
                self._backend, list(map(_ended, jobs)), solve, beam, 1 + query.needs_outside
            )
        for job, answer in zip(jobs, answers, strict=True):
            if isinstance(answer, Result):
                _remove_end(answer, job.tokens)
        return answers

    def _with_network(self, problem: ChartBatch, weight: float) -> ChartBatch:
        jobs, grammar, labeling, (tag_scores, lengths, demands), pruning = problem
        tags, spans = (weight * table for table in self._network_scores(jobs))
        is_end = np.arange(tags.shape[1]) == lengths[:, None] - 1
        tags[..., labeling.tag_groups[_END]] = np.where(is_end, 0, -np.inf)
        tag_scores = tag_scores + tags.take(labeling.group[: tag_scores.shape[2]], axis=2)
        if demands is not None:
            grammar, group, mark = grammar.derived(_labeled_by_both, labeling)
            spans = spans[..., group] + demands[..., mark]
        if pruning:
            pruning = pruning._replace(tag_scores=pruning.tag_scores + tags)
        return ChartBatch(jobs, grammar, labeling, Batch(tag_scores, lengths, spans), pruning)

    @torch.no_grad()
    def _network_scores(self, jobs: list[CheckedSentence]) -> tuple[Array, Array]:
        """[batch, word, tag group] and [batch, start, end, group]; 0 at the last word."""
        spans, tags, fences = self._network([job.tokens[:-1] for job in jobs])
        size, labeling = spans.shape[1], self._search.labeling
        by_tag = np.zeros((len(jobs), size, len(labeling.tag_groups)), np.float32)
        by_span = np.zeros((len(jobs), size + 1, size + 1, len(labeling.groups)), np.float32)
        for row, job in enumerate(jobs):
            size = len(job.tokens)
            tops = self._network.all_labels(fences[row, :size]).exp() @ self._is_top
            scores = tops.add_(_LEAST_LABEL_CHANCE).log_() + spans[row, :size, :size, None]
            by_span[row][:size, :size, self._phrase_groups] = scores.cpu().numpy()
            by_tag[row][: size - 1, self._tag_groups] = tags[row, : size - 1].cpu().numpy()
        return by_tag, by_span


def _labeled_by_both(
    marked: CompiledGrammar, labeling: Labeling
) -> tuple[CompiledGrammar, Array, Array]:
    """A grammar whose labels are pairs of a group and a constraint's mark, and those pairs."""
    r = marked.rules
    pairs, labels = np.unique(np.stack([labeling.group, r.labels]), axis=1, return_inverse=True)
    rules = Rules(
        symbols=r.symbols, tags=r.tags, root=r.root, binary=r.binary, unary=r.unary,
        labels=labels.ravel(),
    )  # fmt: skip
    return CompiledGrammar(rules, marked.binary_scores, marked.unary_scores), pairs[0], pairs[1]


def _ended(job: CheckedSentence) -> CheckedSentence:
    root = Constraint(True, ROOT, 0, len(job.tokens))
    constraints = tuple(constraint for constraint in job.constraints if constraint != root)
    tags = [*(job.tags or [None] * len(job.tokens)), _END]
    return CheckedSentence(job.number, [*job.tokens, _END], tags, constraints)


def _remove_end(result: Result, tokens: list[str]) -> None:
    def cut(tree: Tree) -> Tree:
        return Tree(ROOT, tree.children[:-1])

    result.tokens, result.tree = tokens, cut(result.tree)
    for trees in (result.k_best, result.samples):
        if trees:
            trees[:] = [Scored(cut(tree), score) for tree, score in trees]
    if result.span_marginals and result.tag_marginals:
        root = result.span_marginals.pop((ROOT, 0, len(tokens) + 1))
        result.span_marginals = {(ROOT, 0, len(tokens)): root} | result.span_marginals
        result.tag_marginals.pop()
