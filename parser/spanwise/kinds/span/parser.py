"""Training and parsing with the span model, which needs no grammar."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import Hardware
from spanwise.chart.backends.torch.transfer import upload
from spanwise.chart.batching import Started, finished, run_batches
from spanwise.errors import SpanwiseError
from spanwise.kinds.span.best_trees import start_best_trees
from spanwise.kinds.span.charts import root_spans, sum_bracketings, with_optional_root
from spanwise.kinds.span.function_tags import FunctionTagger, count_function_tags
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.loss import SpanLoss, chains_of
from spanwise.kinds.span.network import SpanNetwork, SpanOutputs
from spanwise.kinds.span.queries import SentenceSpanScores
from spanwise.kinds.span.tag_limits import ANY_TAG, spelling_classes, tag_limits
from spanwise.neural.encoder import Encoder, TokenLists
from spanwise.neural.parser import Loss, NeuralModel
from spanwise.neural.transfer import AxisNames, output_layer
from spanwise.parsing.collector import collect_young
from spanwise.parsing.config import Config
from spanwise.parsing.model import UNKNOWN_TAG
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import CHART_OPTIONS, Answer, Query, Result, replace_trees, trees_of
from spanwise.parsing.soft_targets import CERTAIN, SoftTarget
from spanwise.parsing.training_input import TrainingInput
from spanwise.text.sentences import CheckedSentence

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
        self.known_tags = self._labels.labeling.tag_groups
        self.known_labels = self._labels.labeling.phrase_groups
        self.network = SpanNetwork(encoder, config.span.size, len(chains), len(self._tags))
        if function_tags := tables.vocabularies.get("function_tags"):
            labels = list(self.known_labels)
            self.network.function_tagger = FunctionTagger(encoder.size, labels, function_tags)
            self.known_function_tags = function_tags
        self._tag_limits = None
        if config.cleaning.penn_style:
            self._tag_limits = upload(tag_limits(self._tags), self.device)

    @classmethod
    def count_tables(cls, config: Config, data: TrainingInput) -> ModelParts:
        """Collect the unary chains, the tags and the function tags."""
        earlier = data.init
        chains = set(map(tuple, earlier.vocabularies["chains"])) if earlier else set()
        tags = set(earlier.vocabularies["tags"]) if earlier else set()
        for tree in data.trees:
            chains.update(chains_of(tree).values())
            tags.update(tree.tags())
        if not chains:
            raise SpanwiseError(f"{', '.join(config.data.train)}: no tree has a phrase to learn")
        vocabularies: dict[str, Any] = {"chains": sorted(chains), "tags": sorted(tags)}
        known = earlier.vocabularies.get("function_tags", []) if earlier else []
        if function_tags := count_function_tags(data, config.span.function_tags, known):
            vocabularies["function_tags"] = function_tags
        return ModelParts({}, vocabularies, {})

    def axis_names(self) -> AxisNames:
        """Name the outputs of the labeler and of the two taggers."""
        chains = [tuple(chain) for chain in self._labels.chains]
        names = {**output_layer("labeler.2", chains), **output_layer("tagger", self._tags)}
        if function_tagger := self.network.function_tagger:
            names |= function_tagger.axis_names("function_tagger")
        return names

    def prepare_loss(self, data: TrainingInput, token_lists: list[list[str]]) -> Loss:
        """Return the local loss or the CRF loss, as `span.loss` says."""
        chain_ids = {tuple(chain): number for number, chain in enumerate(self._labels.chains)}
        crf_backend = self.backend if self.config.span.loss == "crf" else None
        tag_ids = self._labels.labeling.tag_groups
        return SpanLoss(self.network, crf_backend, data, token_lists, chain_ids, tag_ids)

    @contextmanager
    def recording_soft_targets(self) -> Iterator[dict[tuple[str, ...], SoftTarget]]:
        """Collect the probability of each span, which only the local loss makes its sigmoid."""
        if self.config.model.kind != "span" or self.config.span.loss != "local":
            super().recording_soft_targets()  # This refuses.
        targets: dict[tuple[str, ...], SoftTarget] = {}

        def record(_: object, inputs: tuple[TokenLists], outputs: SpanOutputs) -> None:
            table = (outputs.spans.sigmoid() * CERTAIN).round().byte().cpu().numpy()
            for spans, tokens in zip(table, inputs[0], strict=True):
                targets[tuple(tokens)] = spans[np.triu_indices(len(tokens) + 1, 1)]

        with self.network.register_forward_hook(record):
            yield targets

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Tag the words with the network, a piece of the sentence at a time."""
        firsts = range(0, len(tokens), _TAGGED_AT_ONCE)
        pieces = [tokens[first : first + _TAGGED_AT_ONCE] for first in firsts]

        @torch.no_grad()
        def work(indices: list[int]) -> list[list[str]]:
            batch = [CheckedSentence(index, pieces[index]) for index in indices]
            scores = self._run_network(batch).tags
            return [[self._tags[tag] for tag in row] for row in scores.argmax(dim=2).tolist()]

        untagged = [UNKNOWN_TAG] * _TAGGED_AT_ONCE  # For a piece that runs out of memory.
        with self._threads():
            found = run_batches(self.backend, list(map(len, pieces)), lambda _: 1, work, untagged)
        return [tag for piece in found for tag in piece][: len(tokens)]

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Run the network and the chart on batches of sentences."""

        def work(indices: list[int]) -> Started[Answer]:
            return self._decode_batch([sentences[index] for index in indices], query)

        def cost(length: int) -> int:
            return length + length**2 // _SPANS_PER_WORD

        return self._in_batches(sentences, work, cost)

    def _decode_batch(self, sentences: list[CheckedSentence], query: Query) -> Started[Answer]:
        outputs = self._score(sentences)
        started = self._search(sentences, outputs, query)
        if not query.function_tags:
            return started
        return lambda: self._with_function_tags(finished(started), outputs.boundaries)

    def _with_function_tags(
        self, answers: Sequence[Answer], boundaries: Tensor
    ) -> Sequence[Answer]:
        """Tag every tree of a batch's answers, in place."""
        tagger = self.network.function_tagger
        results = [
            (row, answer) for row, answer in enumerate(answers) if isinstance(answer, Result)
        ]
        if tagger and results:
            listed = [(row, tree) for row, result in results for tree in trees_of(result)]
            tagged = tagger.tag(boundaries, *zip(*listed, strict=True))
            for _, result in results:
                replace_trees(result, lambda _: next(tagged))
        return answers

    def _search(
        self, sentences: list[CheckedSentence], outputs: SpanOutputs, query: Query
    ) -> Started[Answer]:
        token_lists = [sentence.tokens for sentence in sentences]
        best = start_best_trees(self.backend, self.network, self._labels, token_lists, outputs)
        needs_all_labels = query.needs_full_chart
        rows = [row for row, own in enumerate(sentences) if needs_all_labels or own.constraints]
        if not rows:
            return best
        answers: list[Answer] = [*best()]
        tag_scores = outputs.tags.cpu().numpy()
        for row in rows:
            length = len(token_lists[row])
            labels = self.network.all_labels(outputs.boundaries[row, : length + 1])
            labeled = outputs.spans[row, : length + 1, : length + 1, None] + labels
            with_no_chain = torch.nn.functional.pad(labeled, (0, 1)).cpu().numpy()
            all_scores = SentenceSpanScores(
                self.backend, self._labels, sentences[row], with_no_chain, tag_scores[row, :length]
            )
            answers[row] = all_scores.answer(query, self.config)
        collect_young()
        return answers

    def _run_network(self, sentences: list[CheckedSentence]) -> SpanOutputs:
        """Run the network, add the bonus, and rule out the tags that a word's spelling forbids."""
        token_lists = [sentence.tokens for sentence in sentences]
        outputs = self.network(token_lists)
        if bonus := self.config.span.phrase_bonus:
            outputs.spans.add_(bonus)
        if self._tag_limits is None:
            return outputs
        classes = spelling_classes(token_lists)
        if any(sentence.tags for sentence in sentences):
            classes[self._labels.given_tags(sentences) >= 0] = ANY_TAG  # The user knows best.
        limits = torch.nn.functional.embedding(upload(classes, self.device).int(), self._tag_limits)
        return outputs._replace(tags=limits.add_(outputs.tags).log_softmax(dim=2))

    def _score(self, sentences: list[CheckedSentence]) -> SpanOutputs:
        """Run the network, normalize its scores, and rule out all but the tags that were given."""
        outputs = self._run_network(sentences)
        lengths = np.array([len(sentence.tokens) for sentence in sentences])
        spans = with_optional_root(outputs.spans, root_spans(lengths, self.device))
        log_partitions, _ = sum_bracketings(self.backend, spans, lengths)
        # Subtract log Z from the first word's tag scores. Every tree uses exactly one of them, so
        # tree scores become log-probabilities.
        outputs.tags[:, 0].sub_(log_partitions[:, None])
        if any(sentence.tags for sentence in sentences):
            given = upload(self._labels.given_tags(sentences), self.device)[..., None]
            tag = torch.arange(len(self._tags), device=self.device)
            outputs.tags.masked_fill_((given >= 0) & (given != tag), -torch.inf)
        return outputs
