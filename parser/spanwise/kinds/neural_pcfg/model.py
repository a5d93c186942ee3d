"""Inducing a grammar by maximizing the likelihood of sentences, and parsing with it."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Self

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import Hardware
from spanwise.chart.batching import Started, finished, run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar
from spanwise.chart.constraints import constraint_scores
from spanwise.chart.functions import log_partition
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.kinds.neural_pcfg.brackets import use_likeliest_brackets
from spanwise.kinds.neural_pcfg.network import GrammarNetwork, GrammarScores
from spanwise.kinds.neural_pcfg.punctuation import (
    PUNCTUATION_TAG,
    restore_punctuation,
    without_punctuation,
    word_positions,
)
from spanwise.kinds.pcfg.constraints import constrained_grammar, span_constraints_of
from spanwise.neural.encoder import Encoder
from spanwise.neural.model import Loss, NeuralModel
from spanwise.neural.training import PERPLEXITY
from spanwise.neural.transfer import AxisNames
from spanwise.parsing.chart_queries import ChartBatch, answer_query
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import Labeling
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import CHART_OPTIONS, Query
from spanwise.parsing.results import OUT_OF_MEMORY, Answer, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array, pad_runs
from spanwise.support.device_copies import upload
from spanwise.support.torch_modes import torch_threads
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.binarize import Symbol
from spanwise.trees.compact import CompactTrees
from spanwise.trees.tree import ROOT, escape, flat_tree

log = logging.getLogger(__name__)

# No token has a blank, so these are no one's words.
_UNKNOWN, _NUMBER = "an unknown word", "a number"
_DEV_BATCH = 32


class NeuralPcfgModel(NeuralModel[GrammarNetwork]):
    """A PCFG with every binary rule over some nameless symbols, whose scores a network gives."""

    description = "a neural PCFG"
    query_options = CHART_OPTIONS
    is_unsupervised = True
    dev_measure = PERPLEXITY
    # With a shorter memory, Adam forgets a rare word between its uses, and drives it towards 0.
    adam_betas = 0.75, 0.999

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        options = config.induction
        self.known_words = tables.vocabularies["words"]
        self._word_ids = {word: number for number, word in enumerate(self.known_words)}
        self.network = GrammarNetwork(options, len(self.known_words), encoder)
        full = Rules.full(phrases=options.phrases, tags=options.tags)
        # The root may also be over a tag, or a sentence of one word would have no tree.
        tops = [(full.root, symbol) for symbol in range(full.root)]
        self._rules = Rules(
            symbols=full.symbols, tags=full.tags, root=full.root, binary=full.binary, unary=tops
        )
        tags = [Symbol(f"T{number}", "tag") for number in range(options.tags)]
        phrases = [Symbol(f"NT{number}", "phrase") for number in range(options.phrases)]
        self._labeling = Labeling([*tags, *phrases, Symbol(ROOT, "phrase")])
        self.known_labels = self._labeling.phrase_groups
        self.known_tags = [*self._labeling.tag_groups]
        if not options.keep_punctuation:
            self.known_tags.append(PUNCTUATION_TAG)

    @classmethod
    def train(cls, config: Config, data: TrainingInput) -> Self:
        """Keep only the words of the training sentences, so that no bracket can reach the model."""
        encoder = config.encoder
        names_one = encoder.module or encoder.transformer or encoder.vectors
        if names_one and not config.induction.latent_size:
            raise SpanwiseError("only a compound PCFG has an encoder; set induction.latent_size")
        limit = config.induction.max_length
        sentences, numbers = CompactTrees(), []
        for number, tree in enumerate(data.trees):
            if 0 < len(words := _words_of(tree.leaves(), config)) <= limit:
                sentences.append(flat_tree(words))
                numbers.append(number)
        if not numbers:
            raise SpanwiseError(f"no training sentence has from 1 to {limit} words")
        if left_out := len(data.trees) - len(numbers):
            message = "left out %d of %d sentences, with no word or over induction.max_length, %d"
            log.info(message, left_out, len(data.trees), limit)
        weights, corpus = data.weights[numbers], data.corpus[numbers]
        return super().train(config, data._replace(trees=sentences, weights=weights, corpus=corpus))

    @classmethod
    def count_tables(cls, config: Config, data: TrainingInput) -> ModelParts:
        """Collect the commonest words. A model that is fine-tuned keeps those that it has."""
        if data.init:
            return ModelParts({}, {"words": data.init.vocabularies["words"]}, {})
        counts = Counter(_form_of(word) for tree in data.trees for word in tree.leaves())
        # Unless some training words are unknown, the model learns that none ever is.
        common = [word for word, count in counts.most_common(config.induction.words) if count > 1]
        return ModelParts({}, {"words": [_UNKNOWN, *common]}, {})

    def axis_names(self) -> AxisNames:
        """Name nothing, since fine-tuning adds no symbol and no word."""
        return {}

    def prepare_loss(self, data: TrainingInput, token_lists: list[list[str]]) -> Loss:
        """Return the negative log-likelihood, or for a compound PCFG its variational bound.

        A grammar settles early on a direction in which to branch, and seldom leaves it. A cost on
        the phrases of one side steers that. It is added after the rules are normalized, so the
        network cannot learn to cancel it.
        """
        lean = self.config.induction.right_branching
        is_phrase = self._rules.binary[:, 1 if lean > 0 else 2] >= self._rules.tags
        costs = upload(np.float32(abs(lean)) * is_phrase, self.device)  # [rule]
        return lambda batch: self._loss([token_lists[index] for index in batch], costs)

    def prepare_dev_score(self, data: TrainingInput) -> Callable[[], float]:
        """Judge an epoch by the perplexity of the dev set's words, and never by its trees."""
        limit = self.config.induction.max_length
        all_words = (_words_of(gold.tree.leaves(), self.config) for gold in data.dev)
        sentences = sorted((words for words in all_words if 0 < len(words) <= limit), key=len)
        if not sentences:
            raise SpanwiseError(f"no dev sentence has from 1 to {limit} words")

        @torch.no_grad()
        def perplexity() -> float:
            starts = range(0, len(sentences), _DEV_BATCH)
            loss = sum(self._loss(sentences[first : first + _DEV_BATCH]).item() for first in starts)
            return math.exp(loss / sum(map(len, sentences)))

        return perplexity

    def _loss(self, sentences: list[list[str]], costs: Tensor | float = 0.0) -> Tensor:
        scores, divergence = self.network(sentences)
        words, lengths = self._numbered(sentences)
        tags, binary = scores.of_words(words), scores.binary - costs
        totals = log_partition(self._rules, tags, binary, scores.root, lengths=lengths)
        return (divergence - totals).sum()

    def _numbered(self, sentences: Sequence[list[str]]) -> tuple[Tensor, Array]:
        """Return [batch, word], the words' places in the vocabulary, and [batch], the lengths."""
        lengths = np.array([len(words) for words in sentences], np.int32)
        numbers = [self._word_ids.get(_form_of(word), 0) for word in chain(*sentences)]
        return upload(pad_runs(np.array(numbers), lengths), self.device), lengths

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Parse the words of each sentence, and put its punctuation back."""
        if self.config.induction.keep_punctuation:
            return self._decode_words(sentences, query)
        # A sentence of punctuation alone is parsed as if its marks were words.
        kept = [
            word_positions(sentence.tokens, sentence.tags) or list(range(len(sentence.tokens)))
            for sentence in sentences
        ]
        answers = self._decode_words(list(map(without_punctuation, sentences, kept)), query)
        for answer, sentence, positions in zip(answers, sentences, kept, strict=True):
            if isinstance(answer, Result):
                restore_punctuation(answer, sentence.leaves, positions)
        return answers

    def _decode_words(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        @torch.no_grad()
        def work(indices: list[int]) -> Started[Answer]:
            chosen = [sentences[index] for index in indices]
            if self.network.encoder is None and not any(own.constraints for own in chosen):
                return self._answer(chosen, query)
            return [finished(self._answer([sentence], query))[0] for sentence in chosen]

        lengths = [len(sentence.tokens) for sentence in sentences]
        with torch_threads(self._batch_threads):
            size = partial(self.backend.batch_size, self._prior[1], charts=query.charts_needed)
            return run_batches(self.backend, lengths, size, work, OUT_OF_MEMORY)

    def _answer(self, sentences: list[CheckedSentence], query: Query) -> Started[Answer]:
        """Parse sentences that have one grammar. With constraints, there is only one sentence."""
        token_lists = [sentence.tokens for sentence in sentences]
        scores, grammar = self._prior
        if self.network.encoder:
            scores, grammar = self._compiled(self.network(token_lists)[0])
        words, lengths = self._numbered(token_lists)
        tags = scores.of_words(words)
        if any(sentence.tags for sentence in sentences):
            limits = np.zeros(tags.shape, np.float32)
            for row, sentence in enumerate(sentences):
                for position, tag in self._labeling.given_tags(sentence):
                    limits[row, position, np.arange(tags.shape[2]) != tag] = -np.inf
            tags = tags + upload(limits, self.device)
        labeling, spans = self._labeling, None
        if sentences[0].constraints:
            labels, by_span = span_constraints_of(sentences[0], labeling)
            constrained, labeling = constrained_grammar(grammar, labeling, labels)
            grammar, spans = constrained.grammar, constraint_scores(constrained, [by_span], lengths)
        given = Batch(self.backend.from_torch(tags.contiguous()), lengths, spans)
        batch = ChartBatch(sentences, grammar, labeling, given, None)
        if query.decode != "brackets":
            return answer_query(self.backend, batch, query, self.config)
        asked = replace(query, decode="viterbi", marginals=True, probabilities=True)
        answers = finished(answer_query(self.backend, batch, asked, self.config))
        for answer in answers:
            if isinstance(answer, Result):
                use_likeliest_brackets(answer, query)
        return answers

    @cached_property
    @torch.no_grad()
    def _prior(self) -> tuple[GrammarScores, CompiledGrammar]:
        """The grammar of the finished model. For a compound PCFG, that of the prior's mean."""
        latent = torch.zeros(1, self.config.induction.latent_size, device=self.device)
        return self._compiled(self.network.rules(latent))

    def _compiled(self, scores: GrammarScores) -> tuple[GrammarScores, CompiledGrammar]:
        binary, root = (table[0].cpu().numpy() for table in (scores.binary, scores.root))
        return scores, CompiledGrammar(self._rules, binary, root)

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Give each word the tag that is likeliest to produce it."""
        if not tokens:
            return []
        with torch_threads(1):
            best = self._prior[0].of_words(self._numbered([tokens])[0])[0].argmax(dim=1).tolist()
        words = set(_positions_of(tokens, self.config))
        return [
            self._labeling.labels[tag] if position in words else PUNCTUATION_TAG
            for position, tag in enumerate(best)
        ]


def _positions_of(tokens: list[str], config: Config) -> Sequence[int]:
    return range(len(tokens)) if config.induction.keep_punctuation else word_positions(tokens)


def _words_of(tokens: list[str], config: Config) -> list[str]:
    """Return the tokens that the grammar reads."""
    return [tokens[position] for position in _positions_of(tokens, config)]


def _form_of(word: str) -> str:
    """Return a word as the vocabulary has it. All numbers are one word."""
    is_number = any(map(str.isdigit, word)) and not any(map(str.isalpha, word))
    return _NUMBER if is_number else escape(word).lower()
