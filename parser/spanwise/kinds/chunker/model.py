"""Training and running the CRF chunker. To the rest of the package, it gives flat trees."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.chart.backends import Hardware
from spanwise.chunks.iob import NO_TAG, OUTSIDE, Chunked, chunks_of, from_flat_tree
from spanwise.chunks.scoring import score_chunks
from spanwise.kinds.chunker.network import EDGE, FIRST_TAG, NOT_GIVEN, ChunkNetwork
from spanwise.neural.encoder import Encoder
from spanwise.neural.model import Loss, NeuralModel
from spanwise.neural.transfer import AxisNames, output_layer
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import Query
from spanwise.parsing.results import Answer, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.device_copies import Download, upload
from spanwise.text.sentences import CheckedSentence, Sentence
from spanwise.trees.tree import Tree

# This share of training sentences has its tags hidden, so that the model learns to do without.
_UNTAGGED_SHARE = 0.3


class ChunkerModel(NeuralModel[ChunkNetwork]):
    """Labels each word with an IOB tag. It uses parts of speech where they are given."""

    description = "a chunker"
    query_options = frozenset({"exact"})
    takes_constraints = False
    fills_charts = False
    keeps_unknown_tags = True

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        self._iob_tags = tables.vocabularies["marks"]
        self._tags = tables.vocabularies["tags"]
        self._tag_ids = {tag: number for number, tag in enumerate(self._tags, FIRST_TAG)}
        self._tag_ids[NO_TAG] = NOT_GIVEN
        self.known_tags = self._tag_ids
        self.known_labels = {iob_tag[2:] for iob_tag in self._iob_tags if iob_tag != OUTSIDE}
        self.network = ChunkNetwork(encoder, self._iob_tags, len(self._tags))

    @classmethod
    def count_tables(cls, config: Config, data: TrainingInput) -> ModelParts:
        """Collect the IOB tags and the parts of speech."""
        types = {label for tree in data.trees for label, _, _ in tree.spans()[1:]}
        tags = {tag for tree in data.trees for tag in tree.tags()} - {NO_TAG}
        if earlier := data.init:
            types |= {
                iob_tag[2:] for iob_tag in earlier.vocabularies["marks"] if iob_tag != OUTSIDE
            }
            tags |= set(earlier.vocabularies["tags"])
        iob_tags = [OUTSIDE, *(f"{prefix}-{label}" for label in sorted(types) for prefix in "BI")]
        return ModelParts({}, {"marks": iob_tags, "tags": sorted(tags) or [NO_TAG]}, {})

    def axis_names(self) -> AxisNames:
        """Name the IOB tags and the parts of speech, wherever the network has one for each."""
        return {
            **output_layer("scorer.2", self._iob_tags),
            **output_layer("tagger", self._tags),
            "tag_embedding.weight": [[*range(FIRST_TAG), *self._tags]],
            "crf.transitions": [[*self._iob_tags, "start"], self._iob_tags],
        }

    def prepare_loss(self, data: TrainingInput, token_lists: list[list[str]]) -> Loss:
        """Return the CRF's loss plus the tagger's."""
        iob_ids = {iob_tag: number for number, iob_tag in enumerate(self._iob_tags)}
        chunked = [from_flat_tree(tree) for tree in data.trees]
        iob = [[iob_ids[iob_tag] for iob_tag in sentence.iob] for sentence in chunked]
        tags = [[self._tag_ids[tag] for tag in sentence.tags] for sentence in chunked]

        def loss(batch: list[int]) -> Tensor:
            gold_tags = self._padded([tags[index] for index in batch])
            gold_iob = self._padded([iob[index] for index in batch])
            is_word = gold_tags != EDGE
            is_hidden = torch.rand(len(batch), 1, device=self.device) < _UNTAGGED_SHARE
            given = gold_tags.masked_fill(is_hidden & is_word, NOT_GIVEN)
            iob_scores, tag_scores = self.network([token_lists[index] for index in batch], given)
            has_tag = gold_tags >= FIRST_TAG
            tagging = nn.functional.cross_entropy(
                tag_scores[has_tag], gold_tags[has_tag] - FIRST_TAG, reduction="sum"
            )
            return tagging + self.network.crf.loss(iob_scores, is_word.sum(dim=1), gold_iob)

        return loss

    def prepare_dev_score(self, data: TrainingInput) -> Callable[[], float]:
        """Score chunks instead of brackets, with the gold parts of speech given."""
        sentences = [Sentence(gold.tree.leaves(), tags=gold.tree.tags()) for gold in data.dev]

        def dev_f1() -> float:
            pairs = zip(data.dev, self.chunk(sentences), strict=True)
            predicted = [gold._replace(tree=found.tree) for gold, found in pairs]
            return score_chunks(data.dev, predicted)["f1"]

        return dev_f1

    def chunks_of_tree(self, tree: Tree) -> Chunked:
        """Return the phrases of the flat tree, which are the chunks already."""
        return from_flat_tree(tree)

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Leave the words of a fallback untagged."""
        return [NO_TAG] * len(tokens)

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Run the network and the CRF on batches of sentences."""
        return self._in_batches(
            sentences, lambda indices: self._decode_batch([sentences[index] for index in indices])
        )

    def _decode_batch(self, sentences: list[CheckedSentence]) -> Callable[[], list[Result]]:
        given = [sentence.tags or [None] * len(sentence.tokens) for sentence in sentences]
        tag_ids = self._padded(
            [[self._tag_ids.get(tag or NO_TAG, NOT_GIVEN) for tag in tags] for tags in given]
        )
        iob_scores, tag_scores = self.network([sentence.tokens for sentence in sentences], tag_ids)
        totals, paths = self.network.crf.best(iob_scores, (tag_ids != EDGE).sum(dim=1))
        download = Download(tag_scores.argmax(dim=2).int(), paths.int(), totals)

        def finish() -> list[Result]:
            rows = zip(
                sentences, given, *(table.tolist() for table in download.wait()), strict=True
            )
            results = []
            for sentence, given_tags, guessed, path, total in rows:
                tags = [
                    tag or self._tags[guess]
                    for tag, guess in zip(given_tags, guessed, strict=False)
                ]
                chunks = chunks_of([self._iob_tags[number] for number in path[: len(tags)]])
                tree = Chunked(sentence.tokens, tags, chunks).tree
                results.append(Result(sentence.tokens, tree, total))
            return results

        return finish

    def _padded(self, rows: list[list[int]]) -> Tensor:
        width = max(map(len, rows))
        padded = [row + [EDGE] * (width - len(row)) for row in rows]
        return upload(np.array(padded, np.int64), self.device)
