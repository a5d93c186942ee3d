"""`SpanNetwork` as a scorer. Finding best trees never makes the host wait for a GPU."""

from contextlib import AbstractContextManager

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.backend import torch_threads
from spanwise.chart.compiled import Scores
from spanwise.chart.layout import span_bounds
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.network import SpanNetwork, SpanOutputs
from spanwise.kinds.span.scorer import BatchScores, SpanScorer
from spanwise.kinds.span.tag_limits import tag_limits
from spanwise.neural.constants import TokenLists
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload


class TorchScorer(SpanScorer):
    """Runs a network as it stands, on the device of a backend.

    Args:
        network: The network.
        labels: What its outputs stand for.
        bonus: What is added to the score of every phrase.
        backend: What will take the scores.
        threads: How many threads torch may use for one batch, or None to leave that as it is.
    """

    def __init__(
        self,
        network: SpanNetwork,
        labels: SpanLabels,
        bonus: float,
        backend: Backend,
        threads: int | None,
    ) -> None:
        self._network = network
        self._bonus = bonus
        self._backend = backend
        self._threads = threads
        self._tag_limits = torch.tensor(tag_limits(labels.tags), device=backend.device)
        self._most_choices = max(len(labels.chains), len(labels.tags))

    @torch.no_grad()
    def score(self, sentences: TokenLists, lengths: Array, spelling: Array | None) -> BatchScores:
        """Run the network, add the bonus, and rule out the tags that a word's spelling forbids."""
        spans, tags, boundaries = self._network(sentences)
        if self._bonus:
            spans.add_(self._bonus)
        if spelling is not None:
            classes = upload(spelling, tags.device).int()
            tags = torch.embedding(self._tag_limits, classes).add_(tags).log_softmax(dim=2)
        # Small numbers make the download small.
        is_small = max(self._most_choices, spans.shape[1]) <= torch.iinfo(torch.int16).max
        outputs = SpanOutputs(spans, tags, boundaries)
        numbers = torch.int16 if is_small else torch.int32
        return _TorchScores(self._network, self._backend, outputs, lengths, numbers)

    def running(self) -> AbstractContextManager[None]:
        """Hold torch to its share of the threads."""
        return torch_threads(self._threads)


class _TorchScores(BatchScores):
    def __init__(
        self,
        network: SpanNetwork,
        backend: Backend,
        outputs: SpanOutputs,
        lengths: Array,
        numbers: torch.dtype,
    ) -> None:
        self._network = network
        self._for_backend = backend.from_torch
        self._spans, self._tags, self._boundaries = outputs
        self._lengths = lengths
        self._numbers = numbers
        self._labels_every_span = backend.queues_work  # To pick some out, the host would wait.
        self.spans = backend.from_torch(outputs.spans)

    @torch.no_grad()
    def best_labels(self) -> tuple[Scores, Scores]:
        phrase = self._spans.clone()
        label = torch.zeros_like(phrase, dtype=self._numbers)
        if self._labels_every_span:
            start, end = upload(np.stack(span_bounds(phrase.shape[1] - 1)), phrase.device)
            for rows, scores in self._network.labels_in_pieces(self._boundaries, start, end):
                label_scores, best = scores.max(dim=2)
                phrase[rows, start, end] += label_scores
                label[rows, start, end] = best.to(self._numbers)
        else:
            spans = self._promising_spans()
            label_scores, best = self._network.labels(self._boundaries, *spans).max(dim=1)
            phrase[spans] += label_scores
            label[spans] = best.to(self._numbers)
        return self._for_backend(phrase), self._for_backend(label)

    def best_tags(self, given: Array | None) -> tuple[Scores, Scores]:
        scores, tags = self._tags.max(dim=2)
        if given is not None:
            wanted = upload(given, tags.device)
            tags = tags.where(wanted < 0, wanted)
            scores = self._tags.gather(2, tags[..., None])[..., 0]
        return self._for_backend(scores), self._for_backend(tags.to(self._numbers))

    @torch.no_grad()
    def of_sentence(self, row: int) -> tuple[Array, Array]:
        length = self._lengths.item(row)
        labels = self._network.all_labels(self._boundaries[row, : length + 1])
        labels += self._spans[row, : length + 1, : length + 1, None]
        return labels.cpu().numpy(), self._tags[row, :length].cpu().numpy().copy()

    @torch.no_grad()
    def function_tags(self, phrases: Array) -> Array:
        assert self._network.function_tagger
        return self._network.function_tagger(self._boundaries, phrases).cpu().numpy()

    def _promising_spans(self) -> tuple[Tensor, ...]:
        """Return the row, start and end of the spans that score above 0."""
        position = np.arange(self._spans.shape[1])
        is_span = (position[:, None] < position) & (position <= self._lengths[:, None, None])
        return tuple(map(torch.from_numpy, np.nonzero((self._spans.numpy() > 0) & is_span)))
