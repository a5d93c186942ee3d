"""The CRF chunker. To the rest of the package it is a parser whose trees are flat."""

import logging
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from spanwise.chart.backends import Hardware
from spanwise.chunks.iob import NO_TAG, OUTSIDE, Chunked, chunks_of, from_flat_tree
from spanwise.chunks.scoring import score_chunks
from spanwise.kinds.chunker.network import EDGE, FIRST_TAG, NOT_GIVEN, ChunkNetwork
from spanwise.neural.encoder import Encoder
from spanwise.neural.parser import Loss, NeuralModel
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import Query, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.text.sentences import CheckedSentence, Sentence
from spanwise.trees.tree import Tree

log = logging.getLogger(__name__)

_UNTAGGED_SHARE = 0.3  # Of training sentences, so that the model also learns to do without tags.


class ChunkerModel(NeuralModel[ChunkNetwork]):
    _NAME, _OPTIONS, _TAKES_SPANS = "a chunker", frozenset({"exact"}), False

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        self._marks, self._tags = tables.vocabularies["marks"], tables.vocabularies["tags"]
        self._tag_ids = {tag: n for n, tag in enumerate(self._tags, FIRST_TAG)}
        self._tag_ids[NO_TAG] = NOT_GIVEN
        self._network = ChunkNetwork(encoder, self._marks, len(self._tags))
        self._unknown_tags: set[str] = set()

    @classmethod
    def _count(cls, config: Config, trees: Sequence[Tree]) -> ModelParts:
        types = sorted({label for tree in trees for label, _, _ in tree.spans()[1:]})
        marks = [OUTSIDE, *(f"{side}-{label}" for label in types for side in "BI")]
        tags = sorted({tag for tree in trees for tag in tree.tags()} - {NO_TAG}) or [NO_TAG]
        return ModelParts({}, {"marks": marks, "tags": tags}, {})

    def _loss(self, trees: Sequence[Tree], sentences: list[list[str]]) -> Loss:
        ids, chunked = (
            {mark: n for n, mark in enumerate(self._marks)},
            list(map(from_flat_tree, trees)),
        )
        marks = [[ids[mark] for mark in sentence.iob] for sentence in chunked]
        tags = [[self._tag_ids[tag] for tag in sentence.tags] for sentence in chunked]

        def loss(batch: list[int]) -> Tensor:
            gold = self._padded([tags[index] for index in batch])
            is_hidden = torch.rand(len(batch), 1, device=self._device) < _UNTAGGED_SHARE
            given = gold.masked_fill(is_hidden & (gold != EDGE), NOT_GIVEN)
            scores, tag_scores = self._network([sentences[index] for index in batch], given)
            is_tag, wanted = gold >= FIRST_TAG, self._padded([marks[index] for index in batch])
            tagging = nn.functional.cross_entropy(
                tag_scores[is_tag], gold[is_tag] - FIRST_TAG, reduction="sum"
            )
            return tagging + self._network.crf.loss(scores, (gold != EDGE).sum(dim=1), wanted)

        return loss

    def _dev_scorer(self, training_input: TrainingInput) -> Callable[[], float] | None:
        sentences = [
            Sentence(gold.tree.leaves(), tags=gold.tree.tags()) for gold in training_input.dev
        ]

        def dev_f1() -> float:
            pairs = zip(training_input.dev, self.chunk(sentences), strict=True)
            return score_chunks(training_input.dev, [g._replace(tree=c.tree) for g, c in pairs])[
                "f1"
            ]

        return dev_f1 if sentences else None

    def _chunked(self, tree: Tree) -> Chunked:
        return from_flat_tree(tree)

    def _guess_tags(self, tokens: list[str]) -> list[str]:
        return [NO_TAG] * len(tokens)

    def _decode(self, jobs: list[CheckedSentence], query: Query) -> list[Result | str]:
        given = {tag for job in jobs for tag in job.tags or () if tag}
        if fresh := given - self._tag_ids.keys() - self._unknown_tags:
            self._unknown_tags |= fresh
            log.warning(
                "the chunker never saw the tag(s) %s, and does without", " ".join(sorted(fresh))
            )

        def work(indices: list[int]) -> list[Result]:
            chosen = [jobs[index] for index in indices]
            typed = [job.tags or [None] * len(job.tokens) for job in chosen]
            ids = self._padded(
                [[self._tag_ids.get(t or NO_TAG, NOT_GIVEN) for t in r] for r in typed]
            )
            scores, tag_scores = self._network([job.tokens for job in chosen], ids)
            totals, paths = self._network.crf.best(scores, (ids != EDGE).sum(dim=1))
            rows = zip(
                chosen, typed, paths.tolist(), tag_scores.argmax(dim=2).tolist(), strict=True
            )
            results = []
            for (job, own, path, guessed), total in zip(rows, totals.tolist(), strict=True):
                tags = [tag or self._tags[guess] for tag, guess in zip(own, guessed, strict=False)]
                chunks = chunks_of([self._marks[mark] for mark in path[: len(tags)]])
                results.append(Result(job.tokens, Chunked(job.tokens, tags, chunks).tree, total))
            return results

        return self._in_batches(jobs, work)

    def _padded(self, rows: list[list[int]]) -> Tensor:
        width = max(map(len, rows))
        return torch.tensor([r + [EDGE] * (width - len(r)) for r in rows], device=self._device)
