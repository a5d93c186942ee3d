"""`SpanNetwork` as a scorer. Finding best trees never makes the host wait for a GPU."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.base import Backend
from spanwise.chart.compiled import Scores
from spanwise.chart.distributions.brackets import spans_within
from spanwise.chart.layout import span_bounds
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.network import SpanNetwork, SpanOutputs
from spanwise.kinds.span.scorer import BatchScores, SpanScorer
from spanwise.kinds.span.shortlist import SLOTS, Choices, Shortlist, ShortlistRequest, most_spans
from spanwise.kinds.span.tag_limits import tag_limits
from spanwise.neural.constants import TokenLists
from spanwise.parsing.config import Config
from spanwise.support.arrays import Array
from spanwise.support.device_copies import Download, upload
from spanwise.support.torch_modes import torch_threads

_MIN_LABEL_PROBABILITY = 1e-9  # For a label that training never saw at the top of a span.


class TorchScorer(SpanScorer):
    """Runs a network as it stands, on the device of a backend.

    Args:
        network: The network.
        labels: What its outputs stand for.
        config: The model's config.
        backend: What will take the scores.
        threads: How many threads torch may use for one batch, or None to leave that as it is.
    """

    def __init__(
        self,
        network: SpanNetwork,
        labels: SpanLabels,
        config: Config,
        backend: Backend,
        threads: int | None,
    ) -> None:
        self._network = network
        self._bonus = config.span.phrase_bonus
        self._backend = backend
        self._threads = threads
        limits = tag_limits(labels.tags, config.language_record)
        self._tag_limits = torch.tensor(limits, device=backend.device)
        self._most_choices = max(len(labels.chains), len(labels.tags))

    @torch.no_grad()
    def score(self, sentences: TokenLists, lengths: Array, spelling: Array | None) -> "TorchScores":
        """Run the network, add the bonus, and rule out the tags that a word's spelling forbids."""
        spans, tags, *others = self._network(sentences)
        if self._bonus:
            spans.add_(self._bonus)
        if spelling is not None:
            classes = upload(spelling, tags.device).int()
            tags = torch.embedding(self._tag_limits, classes).add_(tags).log_softmax(dim=2)
        # Small numbers make the download small.
        is_small = max(self._most_choices, spans.shape[1]) <= torch.iinfo(torch.int16).max
        outputs = SpanOutputs(spans, tags, *others)
        numbers = torch.int16 if is_small else torch.int32
        return TorchScores(self._network, self._backend, outputs, lengths, numbers)

    def input_length(self, tokens: list[str]) -> int:
        """Count a transformer's subwords, unless the CPU backend runs, which never pads them."""
        is_padded = self._backend.queues_work
        return self._network.encoder.input_length(tokens) if is_padded else len(tokens)

    def running(self) -> AbstractContextManager[None]:
        """Hold torch to its share of the threads."""
        return torch_threads(self._threads)


class TorchScores(BatchScores):
    """The scores of one batch, as tensors on the device."""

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
        self._spans, self.tags, self._boundaries, self._label_table = outputs
        self._lengths = lengths
        self._numbers = numbers
        self._labels_every_span = backend.queues_work  # To pick some out, the host would wait.
        self.spans = backend.from_torch(outputs.spans)

    @torch.no_grad()
    def best_labels(self) -> tuple[Scores, Scores]:
        """Label every span on a GPU, and only the promising ones on a CPU."""
        phrase = self._spans.clone()
        label = torch.zeros_like(phrase, dtype=self._numbers)
        if self._labels_every_span:
            start, end = upload(np.stack(span_bounds(phrase.shape[1] - 1)), phrase.device)
            for rows, scores in self._network.labels_in_pieces(self._label_table, start, end):
                label_scores, best = scores.max(dim=2)
                phrase[rows, start, end] += label_scores
                label[rows, start, end] = best.to(self._numbers)
        else:
            spans = self._promising_spans()
            label_scores, best = self._network.labels(self._label_table, *spans).max(dim=1)
            phrase[spans] += label_scores
            label[spans] = best.to(self._numbers)
        return self._for_backend(phrase), self._for_backend(label)

    def best_tags(self, given: Array | None) -> tuple[Scores, Scores]:
        """Take each word's best tag, or the given one."""
        scores, tags = self.tags.max(dim=2)
        if given is not None:
            wanted = upload(given, tags.device)
            tags = tags.where(wanted < 0, wanted)
            scores = self.tags.gather(2, tags[..., None])[..., 0]
        return self._for_backend(scores), self._for_backend(tags.to(self._numbers))

    @torch.no_grad()
    def start_shortlist(self, request: ShortlistRequest) -> Callable[[], Shortlist]:
        """Take as many spans as the limit allows. To apply the floors, the host would wait."""
        lengths, device = self._lengths, self._spans.device
        sentences, size, _ = self._spans.shape
        is_span = spans_within(upload(lengths, device), size - 1)
        scores = self._spans.masked_fill(~is_span, -torch.inf).flatten(1)
        count = min(most_spans(size - 1), size * (size - 1) // 2)
        ranked = scores.sort(dim=1, descending=True, stable=True)
        span_scores, places = (table[:, :count] for table in ranked)  # [batch, rank]
        row = torch.arange(sentences, device=device)[:, None].expand_as(places)
        labels = self._network.labels_of_many(self._label_table, row, places // size, places % size)
        tables = [_compact(places, size**2), span_scores, *_likeliest(labels)]
        tables += _likeliest(self.tags)
        if request.given is not None:
            given = upload(request.given, device).long().clamp(min=0)
            tables.append(self.tags.gather(2, given[..., None])[..., 0])
        if request.constrained is not None:
            spans = tuple(upload(request.constrained, device))
            labels = self._network.labels(self._label_table, *spans) + self._spans[spans][:, None]
            tables += _likeliest(labels.masked_fill(~upload(request.allowed, device), -torch.inf))
        download = Download(*tables)
        # The function below outlives the batch, and must not keep its scores in memory.
        return lambda: _unpadded(download.wait(), lengths, request)

    def top_labels(self, is_top: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """Score each label as the top of each span's chain, a few sentences at a time.

        Args:
            is_top: [chain, label] 1 where that label is the top of that chain.

        Yields:
            Those sentences' rows of the batch, and [sentence, span, label]. The spans are in the
            order of `span_bounds`.
        """
        start, end = upload(np.stack(span_bounds(self._spans.shape[1] - 1)), self._spans.device)
        for rows, labels in self._network.labels_in_pieces(self._label_table, start, end):
            scores = (labels.exp_() @ is_top).add_(_MIN_LABEL_PROBABILITY).log_()
            yield rows, scores.add_(self._spans[rows, start, end, None])

    @torch.no_grad()
    def of_sentence(self, row: int) -> tuple[Array, Array]:
        """Copy every score of one sentence to the host, which waits for them."""
        length = self._lengths.item(row)
        labels = self._network.all_labels(self._label_table[row : row + 1], length)[0]
        labels += self._spans[row, : length + 1, : length + 1, None]
        return labels.cpu().numpy(), self.tags[row, :length].cpu().numpy().copy()

    @torch.no_grad()
    def function_tags(self, phrases: Array) -> Scores:
        """Run the function tagger on the boundaries that the batch has kept."""
        assert self._network.function_tagger
        return self._for_backend(self._network.function_tagger(self._boundaries, phrases))

    def _promising_spans(self) -> tuple[Tensor, ...]:
        """Return the row, start and end of the spans that score above 0."""
        position = np.arange(self._spans.shape[1])
        is_span = (position[:, None] < position) & (position <= self._lengths[:, None, None])
        return tuple(map(torch.from_numpy, np.nonzero((self._spans.numpy() > 0) & is_span)))


def _likeliest(scores: Tensor) -> tuple[Tensor, Tensor]:
    """Return the best few choices on the last axis, and their scores."""
    best, choices = scores.topk(min(SLOTS, scores.shape[-1]))
    return _compact(choices, scores.shape[-1]), best


def _compact(numbers: Tensor, count: int) -> Tensor:
    """Store numbers below `count` in as few bytes as will do, to make the download small."""
    types = torch.uint8, torch.int16, torch.int32
    return numbers.to(next(dtype for dtype in types if count - 1 <= torch.iinfo(dtype).max))


def _unpadded(tables: list[Array], lengths: Array, request: ShortlistRequest) -> Shortlist:
    """Keep each sentence's own spans and words, from what `start_shortlist` has downloaded."""
    places, span_scores, labels, label_scores, tags, tag_scores, *others = tables
    is_listed = np.arange(places.shape[1]) < most_spans(lengths)[:, None]
    row, rank = np.nonzero(is_listed & (span_scores > request.floors[:, None]))
    in_order = np.lexsort((places[row, rank], row))
    listed = row[in_order], rank[in_order]
    is_word = np.arange(tags.shape[1]) < lengths[:, None]
    found = Shortlist(
        np.array([listed[0], *np.divmod(places[listed].astype(int), tags.shape[1] + 1)]),
        span_scores[listed],
        Choices(labels[listed].astype(np.int32), label_scores[listed]),
        Choices(tags[is_word].astype(np.int32), tag_scores[is_word]),
    )
    if request.given is not None:
        found = found._replace(given_scores=others[0][is_word])
    if request.constrained is not None:
        found = found._replace(constrained=Choices(others[-2].astype(np.int32), others[-1]))
    return found
