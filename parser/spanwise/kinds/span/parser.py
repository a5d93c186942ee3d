"""The span parser: a network's scores, decoded over all bracketings."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.kinds.span.bracketing import GRAMMAR, PHRASE, batch_of, log_partition, pieces
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.loss import SpanLoss, chains_of
from spanwise.kinds.span.network import SpanNetwork
from spanwise.kinds.span.queries import SentenceSpanScores
from spanwise.neural.encoder import Encoder
from spanwise.neural.parser import Loss, NeuralModel
from spanwise.parsing.collector import collect_young
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import CHART_OPTIONS, Query, Result
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import Tree

_TAGGED_AT_ONCE = 256
_SPANS_A_WORD = 64  # The scores of this many spans take the memory that encoding a word does.


class SpanModel(NeuralModel[SpanNetwork]):
    _NAME, _OPTIONS = "a span model", CHART_OPTIONS

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        chains, self._tags = tables.vocabularies["chains"], tables.vocabularies["tags"]
        self._labels = SpanLabels(chains, self._tags)
        self._network = SpanNetwork(encoder, config.span.size, len(chains), len(self._tags))

    @classmethod
    def _count(cls, config: Config, trees: Sequence[Tree]) -> ModelParts:
        chains = sorted({chain for tree in trees for chain in chains_of(tree).values()})
        if not chains:
            raise SpanwiseError(f"{', '.join(config.data.train)}: no tree has a phrase to learn")
        tags = sorted({tag for tree in trees for tag in tree.tags()})
        return ModelParts({}, {"chains": chains, "tags": tags}, {})

    def _loss(self, trees: Sequence[Tree], sentences: list[list[str]]) -> Loss:
        chains = {tuple(chain): number for number, chain in enumerate(self._labels.chains)}
        chart = self._backend if self._config.span.loss == "crf" else None
        tags = self._labels.labeling.tag_groups
        return SpanLoss(self._network, chart, trees, sentences, chains, tags)

    def _guess_tags(self, tokens: list[str]) -> list[str]:
        tags: list[str] = []
        for first in range(0, len(tokens), _TAGGED_AT_ONCE):
            with torch.no_grad():
                scores = self._network([tokens[first : first + _TAGGED_AT_ONCE]])[1][0]
            tags += [self._tags[tag] for tag in scores.argmax(dim=1).tolist()]
        return tags

    def _decode(self, jobs: list[CheckedSentence], query: Query) -> list[Result | str]:
        wants_more = not query.model_copy(update={"exact": False}).may_prune

        def work(indices: list[int]) -> list[Result | str]:
            chosen = [jobs[index] for index in indices]
            spans, tags, fences = self._network([job.tokens for job in chosen])
            tag_scores, lengths = tags.cpu().numpy(), np.array([len(j.tokens) for j in chosen])
            # Every tree has a first word, so this makes each one's score its log-probability.
            tag_scores[:, 0] -= log_partition(self._backend, spans.cpu().numpy(), lengths)[:, None]
            for job, scores in zip(chosen, tag_scores, strict=True):
                self._labels.apply_given_tags(job, scores)
            answers: list[Result | str] = [*self._best(chosen, spans, tag_scores, fences)]
            for row, job in enumerate(chosen):
                if wants_more or job.constraints:
                    size = len(job.tokens) + 1
                    labels = self._network.all_labels(fences[row, :size])
                    table = torch.nn.functional.pad(spans[row, :size, :size, None] + labels, (0, 1))
                    own = table.cpu().numpy(), tag_scores[row, : size - 1]
                    sheet = SentenceSpanScores(self._backend, self._labels, job, *own)
                    answers[row] = sheet.answer(query, self._config)
            collect_young()
            return answers

        return self._in_batches(jobs, work, lambda length: length + length**2 // _SPANS_A_WORD)

    def _best(
        self, jobs: list[CheckedSentence], spans: Tensor, tags: Array, fences: Tensor
    ) -> list[Result]:
        """A span that scores 0 or less is in no best tree whatever its label, and so gets none."""
        lengths, rows = np.array([len(job.tokens) for job in jobs]), np.arange(len(jobs))
        phrase, fence = spans.cpu().numpy().copy(), np.arange(spans.shape[1])
        is_span = (fence[:, None] < fence) & (fence <= lengths[:, None, None])
        hopeful = np.nonzero((phrase > 0) & is_span)
        listed = (torch.as_tensor(axis, device=self._device) for axis in hopeful)
        best, label = (t.cpu().numpy() for t in self._network.labels(fences, *listed).max(dim=1))
        phrase[hopeful] += best
        chains = np.full(phrase.shape, self._labels.no_chain)
        chains[hopeful] = np.where(phrase[hopeful] > 0, label, self._labels.no_chain)
        # A tie between a phrase and none must go to none, since that span may have no label.
        phrase[phrase == 0] = -1
        phrase[rows, 0, lengths] = phrase[rows, 0, lengths].clip(min=0)

        batch = batch_of(phrase, lengths)
        traces = [self._backend.best(GRAMMAR, piece) for piece in pieces(self._backend, batch)]
        score, chain, start, end = map(np.concatenate, zip(*traces, strict=True))
        is_node = np.arange(chain.shape[1]) < 2 * lengths[:, None] - 1
        chain, start, end = chain * is_node, start * is_node, end * is_node
        is_phrase = GRAMMAR.layout.chain_top[chain] == PHRASE
        chosen = np.where(is_phrase, chains[rows[:, None], start, end], self._labels.no_chain)
        sentences = [job.tokens for job in jobs]
        trees = self._labels.trees(sentences, np.stack([start, end]), chosen, tags.argmax(axis=2))
        totals = score + tags.max(axis=2).sum(axis=1, dtype=float, where=is_span[:, 0, 1:])
        return list(map(Result, sentences, trees, totals.clip(max=0).tolist()))
