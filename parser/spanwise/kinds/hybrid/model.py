"""Parsing with the span network's scores added to those of a PCFG.

A span score reaches only the topmost symbol of its span, and over a whole sentence that would be
the root. So each sentence gets one more word at its end, which only the root covers. The phrase
over the real words is then the topmost symbol of its own span.
"""

import logging
from collections.abc import Callable
from typing import Self

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import Hardware
from spanwise.chart.batching import Started
from spanwise.chart.compiled import Batch, CompiledGrammar
from spanwise.chart.layout import span_bounds
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.grammar.counts import GrammarCounts, count_treebank
from spanwise.kinds.pcfg.search import GrammarSearch
from spanwise.kinds.span.torch_model import TorchSpanModel
from spanwise.neural.encoder import Encoder
from spanwise.parsing.chart_queries import ChartBatch, answer_query
from spanwise.parsing.config import Config, HybridOptions
from spanwise.parsing.labeling import Labeling
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import Query
from spanwise.parsing.results import Answer, Result, replace_trees
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload
from spanwise.support.torch_modes import torch_threads
from spanwise.text.sentences import CheckedSentence, Constraint, joined
from spanwise.trees.tree import ROOT, Tree

log = logging.getLogger(__name__)

_END = " end"  # The extra word, and also its tag. No treebank word can hold a blank.
_WEIGHTS_TRIED = (0.5, 1.0, 2.0, 4.0)
_LEAST_WEIGHT, _GREATEST_WEIGHT = 1 / 64, 64
_WEIGHT_WITHOUT_DEV = 1.0
# The network's scores spread the figures of merit further apart, so the beam widens by this share
# for each unit of the network's weight.
_BEAM_GROWTH_PER_WEIGHT = 0.25


class HybridModel(TorchSpanModel):
    """A tree scores its PCFG log-probability, plus `hybrid.weight` times its span scores."""

    description = "a hybrid model"

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        counts = GrammarCounts.from_parts(tables.vocabularies, tables.tensors)
        self.search = GrammarSearch(counts, config.lexicon)
        labeling = self.search.labeling
        tag_groups = [labeling.tag_groups[tag] for tag in self._labels.tags]
        self._tag_groups = torch.tensor(tag_groups, device=self.device)
        phrases = {label: n for label, n in labeling.phrase_groups.items() if label != ROOT}
        self._phrase_groups = torch.tensor(list(phrases.values()), device=self.device)
        # [chain, phrase group] 1 where that label is the top of that chain
        is_top = [[float(chain[0] == label) for label in phrases] for chain in self._labels.chains]
        self._is_top = torch.tensor(is_top, device=self.device)

    @classmethod
    def count_tables(cls, config: Config, data: TrainingInput) -> ModelParts:
        """Collect the span model's labels, and count a PCFG on the trees with the extra word."""
        with_end = [Tree(ROOT, [*tree.children, Tree(_END, [_END])]) for tree in data.trees]
        earlier = data.init
        counts = (
            GrammarCounts.from_parts(earlier.vocabularies, earlier.tensors) if earlier else None
        )
        vocabularies, tensors = count_treebank(
            with_end, config.grammar, config.heads, counts
        ).to_parts()
        span_vocabularies = super().count_tables(config, data).vocabularies
        return ModelParts({}, span_vocabularies | vocabularies, tensors)

    @classmethod
    def train(cls, config: Config, data: TrainingInput) -> Self:
        """Train the network as a span model, and then choose its weight unless that is given."""
        if config.span.grammar_weight or config.span.grammar_bonus:
            raise SpanwiseError(
                "span.grammar_weight and span.grammar_bonus are for the span kind; a hybrid has "
                "a PCFG instead, so set hybrid.weight"
            )
        model = super().train(config, data)
        if config.hybrid.weight is None:
            model.tune_weight(data)
        return model

    def finish_training(self, data: TrainingInput) -> None:
        """Count no grammar for the span decoder, since the PCFG takes its place."""

    def tune_weight(self, data: TrainingInput) -> None:
        """Give the network the weight that scores best on the dev set."""
        if not data.dev:
            self.set_weight(_WEIGHT_WITHOUT_DEV)
            return
        token_lists = [located.tree.leaves() for located in data.dev]

        def dev_f1(weight: float) -> float:
            self.set_weight(weight)
            results = self.parse(map(joined, token_lists), Query())
            f1 = data.dev_f1([result.tree for result in results])
            log.info("hybrid.weight %g: dev F1 %.2f", weight, f1)
            return f1

        self.set_weight(best_weight(dev_f1))

    def set_weight(self, weight: float) -> None:
        """Set `hybrid.weight` in the model's config."""
        self.config = self.config.model_copy(update={"hybrid": HybridOptions(weight=weight)})

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Search the PCFG's chart, with the network's scores added to each batch."""
        weight = self.config.hybrid.weight
        assert weight is not None

        def solve(batch: ChartBatch) -> Started[Answer]:
            return answer_query(self.backend, self._add_network(batch, weight), query, self.config)

        beam = None
        if query.may_prune:
            beam = self.config.decoding.beam * (1 + _BEAM_GROWTH_PER_WEIGHT * weight)
        with_end = [_add_end(sentence) for sentence in sentences]
        with torch_threads(self._batch_threads):
            answers = self.search.run(self.backend, with_end, solve, beam, query.charts_needed)
        for sentence, answer in zip(sentences, answers, strict=True):
            if isinstance(answer, Result):
                _remove_end(answer, sentence.tokens)
        if not query.function_tags:
            return answers
        # The search has batches of its own, and may try a sentence twice, so this is a second pass.
        return self._decoder.add_function_tags(sentences, answers)

    def _prepare_dev_parse(self, token_lists: list[list[str]]) -> Callable[[], list[Result]]:
        """Parse without the grammar, so that the best epoch is the one a span model would pick."""
        sentences = [CheckedSentence(*numbered) for numbered in enumerate(token_lists)]

        def parse_dev() -> list[Result]:
            answers = self._decoder.decode(self._decodable(sentences), Query())
            return list(self._with_fallbacks(sentences, answers, Query()))

        return parse_dev

    def _add_network(self, batch: ChartBatch, weight: float) -> ChartBatch:
        grammar = batch.grammar
        labeling = batch.labeling
        tag_scores, lengths, constraints = batch.scores
        tags, spans = self._network_scores(batch.sentences, weight)
        tag_group = upload(labeling.group[: tag_scores.shape[2]], self.device)
        tag_scores = upload(tag_scores, self.device) + tags.index_select(2, tag_group)
        if constraints is not None:
            grammar, group, label_set = grammar.derived(_with_paired_labels, labeling)
            allowed = upload(constraints, self.device)[..., upload(label_set, self.device)]
            spans = spans[..., upload(group, self.device)] + allowed
        pruning = batch.pruning
        if pruning:
            pruning = pruning._replace(tag_scores=pruning.tag_scores + tags.numpy())
        scores = Batch(self.backend.from_torch(tag_scores), lengths, self.backend.from_torch(spans))
        return ChartBatch(batch.sentences, grammar, labeling, scores, pruning)

    @torch.no_grad()
    def _network_scores(
        self, sentences: list[CheckedSentence], weight: float
    ) -> tuple[Tensor, Tensor]:
        """Return the weighted scores, as [batch, word, tag group] and [batch, start, end, group].

        The extra word, and any span that includes it, scores 0.
        """
        token_lists = [sentence.tokens[:-1] for sentence in sentences]
        own_lengths = np.array([len(tokens) for tokens in token_lists])
        # The grammar's lexicon, and not the spelling's limits, says which tags a word may have.
        scores = self._scorer.score(token_lists, own_lengths, spelling=None)
        tags, lengths = scores.tags, upload(own_lengths, self.device)[:, None]
        words = tags.shape[1] + 1  # With the extra word.
        labeling = self.search.labeling

        position = torch.arange(words, device=self.device)
        by_tag = tags.new_zeros(len(sentences), words, len(labeling.tag_groups))
        by_tag[:, :-1, self._tag_groups] = weight * tags
        by_tag.masked_fill_((position >= lengths)[..., None], 0)
        by_tag[..., labeling.tag_groups[_END]].masked_fill_(position != lengths, -torch.inf)

        start, end = upload(np.stack(span_bounds(words - 1)), self.device)
        by_span = tags.new_zeros(len(sentences), words + 1, words + 1, len(labeling.groups))
        for rows, labels in scores.top_labels(self._is_top):
            labels.mul_(weight).masked_fill_((end > lengths[rows])[..., None], 0)
            by_span[rows, start[:, None], end[:, None], self._phrase_groups] = labels
        return by_tag, by_span


def best_weight(dev_f1: Callable[[float], float]) -> float:
    """Try some weights, and go on halving or doubling for as long as the outermost is the best."""
    f1 = {weight: dev_f1(weight) for weight in _WEIGHTS_TRIED}
    while True:
        best = max(f1, key=f1.__getitem__)  # A tie goes to the one that was tried first.
        if min(f1) < best < max(f1):
            return best
        further = best / 2 if best == min(f1) else best * 2
        if not _LEAST_WEIGHT <= further <= _GREATEST_WEIGHT:
            alone = "grammar" if further < best else "network"
            log.warning(
                "hybrid.weight is at its limit of %g; the %s alone may do better", best, alone
            )
            return best
        f1[further] = dev_f1(further)


def _with_paired_labels(
    constrained: CompiledGrammar, labeling: Labeling
) -> tuple[CompiledGrammar, Array, Array]:
    """Relabel a constrained grammar, so that one span score can hold both kinds of score.

    Returns:
        The grammar with a label for each pair of a group and a constraint's label set, and then
        each label's group and label set.
    """
    old = constrained.rules
    pairs, labels = np.unique(np.stack([labeling.group, old.labels]), axis=1, return_inverse=True)
    rules = Rules(
        symbols=old.symbols,
        tags=old.tags,
        root=old.root,
        binary=old.binary,
        unary=old.unary,
        labels=labels.ravel(),
    )
    grammar = CompiledGrammar(rules, constrained.binary_scores, constrained.unary_scores)
    return grammar, pairs[0], pairs[1]


def _add_end(sentence: CheckedSentence) -> CheckedSentence:
    root = Constraint(True, ROOT, 0, len(sentence.tokens))
    constraints = tuple(constraint for constraint in sentence.constraints if constraint != root)
    tags = [*(sentence.tags or [None] * len(sentence.tokens)), _END]
    return CheckedSentence(sentence.number, [*sentence.tokens, _END], tags, constraints)


def _remove_end(result: Result, tokens: list[str]) -> None:
    result.tokens = tokens
    replace_trees(result, lambda tree: Tree(ROOT, tree.children[:-1]))
    if result.span_marginals and result.tag_marginals:
        root = result.span_marginals.pop((ROOT, 0, len(tokens) + 1))
        result.span_marginals = {(ROOT, 0, len(tokens)): root} | result.span_marginals
        result.tag_marginals.pop()
