"""Training and parsing with the span model, which needs no grammar."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.kinds.span.bracketing import (
    GRAMMAR,
    PHRASE,
    batch_of,
    log_partition,
    split_for_backend,
)
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.loss import SpanLoss, chains_of
from spanwise.kinds.span.network import SpanNetwork
from spanwise.kinds.span.queries import SentenceSpanScores
from spanwise.neural.encoder import Encoder
from spanwise.neural.parser import Loss, NeuralModel
from spanwise.neural.transfer import AxisNames, output_layer
from spanwise.parsing.collector import collect_young
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import CHART_OPTIONS, Answer, Query, Result
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import Tree

_TAGGED_AT_ONCE = 256  # The words of a fallback tree are tagged in pieces of this many.
_SPANS_PER_WORD = 64  # The scores of this many spans take as much memory as one encoded word.


class SpanModel(NeuralModel[SpanNetwork]):
    """A network scores each labeled span, and CKY finds the best set of spans that do not cross."""

    description = "a span model"
    query_options = CHART_OPTIONS

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        chains = tables.vocabularies["chains"]
        self._tags = tables.vocabularies["tags"]
        self._labels = SpanLabels(chains, self._tags)
        self.network = SpanNetwork(encoder, config.span.size, len(chains), len(self._tags))

    @classmethod
    def count_tables(
        cls, config: Config, trees: Sequence[Tree], earlier: ModelParts | None
    ) -> ModelParts:
        """Collect the unary chains and the tags."""
        chains = set(map(tuple, earlier.vocabularies["chains"])) if earlier else set()
        tags = set(earlier.vocabularies["tags"]) if earlier else set()
        for tree in trees:
            chains.update(chains_of(tree).values())
            tags.update(tree.tags())
        if not chains:
            raise SpanwiseError(f"{', '.join(config.data.train)}: no tree has a phrase to learn")
        return ModelParts({}, {"chains": sorted(chains), "tags": sorted(tags)}, {})

    def axis_names(self) -> AxisNames:
        """Name the outputs of the labeler and of the tagger."""
        chains = [tuple(chain) for chain in self._labels.chains]
        return {**output_layer("labeler.2", chains), **output_layer("tagger", self._tags)}

    def prepare_loss(self, trees: Sequence[Tree], token_lists: list[list[str]]) -> Loss:
        """Return the local loss or the CRF loss, as `span.loss` says."""
        chain_ids = {tuple(chain): number for number, chain in enumerate(self._labels.chains)}
        crf_backend = self.backend if self.config.span.loss == "crf" else None
        tag_ids = self._labels.labeling.tag_groups
        return SpanLoss(self.network, crf_backend, trees, token_lists, chain_ids, tag_ids)

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Tag the words with the network, a piece of the sentence at a time."""
        tags: list[str] = []
        for first in range(0, len(tokens), _TAGGED_AT_ONCE):
            with torch.no_grad():
                _, (scores,), _ = self.network([tokens[first : first + _TAGGED_AT_ONCE]])
            tags += [self._tags[tag] for tag in scores.argmax(dim=1).tolist()]
        return tags

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Run the network and the chart on batches of sentences."""

        def work(indices: list[int]) -> list[Answer]:
            return self._decode_batch([sentences[index] for index in indices], query)

        def cost(length: int) -> int:
            return length + length**2 // _SPANS_PER_WORD

        return self._in_batches(sentences, work, cost)

    def _decode_batch(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        token_lists = [sentence.tokens for sentence in sentences]
        spans, tags, boundaries = self.network(token_lists)
        tag_scores = tags.cpu().numpy()  # [batch, word, tag]
        lengths = np.array([len(tokens) for tokens in token_lists])
        # Subtract log Z from the first word's tag scores. Every tree uses exactly one of them, so
        # tree scores become log-probabilities.
        tag_scores[:, 0] -= log_partition(self.backend, spans.cpu().numpy(), lengths)[:, None]
        for sentence, scores in zip(sentences, tag_scores, strict=True):
            self._labels.apply_given_tags(sentence, scores)
        answers: list[Answer] = [*self._best_trees(token_lists, spans, tag_scores, boundaries)]
        for row, sentence in enumerate(sentences):
            if query.needs_full_chart or sentence.constraints:
                length = len(sentence.tokens)
                labels = self.network.all_labels(boundaries[row, : length + 1])
                labeled = spans[row, : length + 1, : length + 1, None] + labels
                with_no_chain = torch.nn.functional.pad(labeled, (0, 1)).cpu().numpy()
                all_scores = SentenceSpanScores(
                    self.backend, self._labels, sentence, with_no_chain, tag_scores[row, :length]
                )
                answers[row] = all_scores.answer(query, self.config)
        collect_young()
        return answers

    def _best_trees(
        self, token_lists: list[list[str]], spans: Tensor, tags: Array, boundaries: Tensor
    ) -> list[Result]:
        """Find each sentence's best tree, while scoring the labels of as few spans as possible."""
        lengths = np.array([len(tokens) for tokens in token_lists])
        rows = np.arange(len(lengths))
        phrase, chains = self._best_labels(spans, boundaries, lengths)
        # A tie between a phrase and no phrase must go to no phrase, as that span has no label.
        phrase[phrase == 0] = -1
        # The root is a PHRASE even without a label, which scores 0.
        phrase[rows, 0, lengths] = phrase[rows, 0, lengths].clip(min=0)

        pieces = split_for_backend(self.backend, batch_of(phrase, lengths))
        found = [self.backend.best(GRAMMAR, piece) for piece in pieces]
        score, chain, start, end = map(np.concatenate, zip(*found, strict=True))
        is_node = np.arange(chain.shape[1]) < 2 * lengths[:, None] - 1  # [batch, node]
        chain, start, end = (np.where(is_node, table, 0) for table in (chain, start, end))
        is_phrase = GRAMMAR.layout.chain_top[chain] == PHRASE
        labels = np.where(is_phrase, chains[rows[:, None], start, end], self._labels.no_chain)
        trees = self._labels.trees(token_lists, np.stack([start, end]), labels, tags.argmax(axis=2))
        is_word = np.arange(tags.shape[1]) < lengths[:, None]
        totals = score + tags.max(axis=2).sum(axis=1, dtype=float, where=is_word)
        return list(map(Result, token_lists, trees, totals.clip(max=0).tolist()))

    def _best_labels(
        self, spans: Tensor, boundaries: Tensor, lengths: Array
    ) -> tuple[Array, Array]:
        """Return [batch, start, end], each span's score with its best label, and that label.

        A label only lowers a score. So a span that scores 0 or less is in no best tree whatever its
        label, and is not labeled at all.
        """
        phrase = spans.cpu().numpy().copy()
        position = np.arange(spans.shape[1])
        is_span = (position[:, None] < position) & (position <= lengths[:, None, None])
        promising = np.nonzero((phrase > 0) & is_span)
        row, start, end = (torch.as_tensor(axis, device=self.device) for axis in promising)
        label_score, label = self.network.labels(boundaries, row, start, end).max(dim=1)
        phrase[promising] += label_score.cpu().numpy()
        no_chain = self._labels.no_chain
        chains = np.full(phrase.shape, no_chain)
        chains[promising] = np.where(phrase[promising] > 0, label.cpu().numpy(), no_chain)
        return phrase, chains
