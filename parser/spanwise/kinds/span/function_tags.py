"""The head that gives function tags to the phrases of a finished tree.

It runs after the search, so the brackets are the same with and without the tags. Each tag is a
separate yes-or-no choice, since a phrase may have several, as PP-LOC-PRD does.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from torch import Tensor, nn

from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.scorer import FUNCTION_TAGGER_SIZE
from spanwise.neural.transfer import AxisNames, SeparateOutputs, output_layer
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array, with_rows
from spanwise.support.device_copies import upload
from spanwise.trees.function_tags import FunctionTags

_LOSS_WEIGHT = 0.5
# A corpus that gives a tag at under this share of the usual rate does not really annotate it.
_LEAST_SHARE_OF_USUAL_RATE = 0.25


class FunctionTagger(nn.Module):
    """Scores each tag from a phrase's two boundaries, its label and its parent's label.

    Args:
        boundary_size: The size of the vector of a boundary between words.
        labels: The model's phrase labels and function tags.
    """

    def __init__(self, boundary_size: int, labels: SpanLabels) -> None:
        super().__init__()
        self.tags = labels.function_tags
        self._phrase_labels = list(labels.phrase_numbers)
        self.boundaries = nn.Linear(2 * boundary_size, FUNCTION_TAGGER_SIZE)
        self.labels = nn.Embedding(len(self._phrase_labels), FUNCTION_TAGGER_SIZE)
        self.parents = nn.Embedding(len(self._phrase_labels), FUNCTION_TAGGER_SIZE)
        self.output = SeparateOutputs(FUNCTION_TAGGER_SIZE, len(self.tags))
        nn.init.constant_(self.output.bias, -4.0)  # Few phrases have any one tag.

    def axis_names(self, prefix: str) -> AxisNames:
        """Name the rows that stand for labels and tags. `prefix` is this module's own name."""
        rows = {f"{prefix}.{name}.weight": [self._phrase_labels] for name in ("labels", "parents")}
        return {**rows, **output_layer(f"{prefix}.output", self.tags)}

    def forward(self, boundaries: Tensor, phrases: Array) -> Tensor:
        """Return [phrase, tag], the logits.

        Args:
            boundaries: [batch, word + 1, size]
            phrases: [phrase, (row of the batch, start, end, label, parent's label)]
        """
        table = phrases[:, 1:].astype(np.int64)
        table[:, :2] += phrases[:, :1] * boundaries.shape[1]
        indices = upload(table, boundaries.device)
        ends = nn.functional.embedding(indices[:, :2], boundaries.flatten(0, 1)).flatten(1)
        hidden = self.boundaries(ends) + self.labels(indices[:, 2]) + self.parents(indices[:, 3])
        return self.output(hidden.relu())


def count_function_tags(
    data: TrainingInput, wanted: Sequence[str] | None, earlier: Sequence[str]
) -> list[str]:
    """List the tags to learn, in the order in which the treebank writes them on one phrase.

    Args:
        data: The training data.
        wanted: The config's `span.function_tags`.
        earlier: The tags of the model that is being fine-tuned, which are all kept in their order.
    """
    places: dict[str, list[float]] = defaultdict(list)  # From -1 for the first to 1 for the last.
    counts: dict[str, list[int]] = defaultdict(list)
    for tags, count in Counter(tags for tree in data.function_tags for tags in tree).items():
        for place, tag in enumerate(tags):
            # A tag that stands alone says nothing of the order, and only breaks a tie.
            places[tag].append(2 * place / (len(tags) - 1) - 1 if len(tags) > 1 else 0)
            counts[tag].append(count if len(tags) > 1 else 1)
    new = [tag for tag in places if tag not in earlier and (wanted is None or tag in wanted)]
    new.sort(key=lambda tag: (np.average(places[tag], weights=counts[tag]), tag))
    return [*earlier, *new]


class FunctionTagLoss:
    """The binary cross-entropy of the function tags on the gold trees' phrases.

    Treebanks differ in which tags they annotate. Where a corpus never or hardly uses a tag, its
    phrases without that tag are left out of the loss, since they are no evidence against it.
    """

    def __init__(self, tagger: FunctionTagger, labels: SpanLabels, data: TrainingInput) -> None:
        self._tagger = tagger
        self._corpus = data.corpus
        self._phrases = list(map(labels.phrases_of, data.trees))
        numbers: dict[FunctionTags, int] = {}  # Of each combination of tags that occurs.
        self._combinations = [  # For each tree, [phrase].
            np.array([numbers.setdefault(tags, len(numbers)) for tags in tree], np.int32)
            for tree in data.function_tags
        ]
        self._has_tag = _membership(numbers, tagger.tags)  # [combination, tag]
        occurrences = np.zeros((data.corpus.max() + 1, len(numbers)))  # [corpus, combination]
        corpus_of_phrase = np.repeat(data.corpus, list(map(len, self._combinations)))
        np.add.at(occurrences, (corpus_of_phrase, np.concatenate(self._combinations)), 1)
        self._annotates = annotated_tags(occurrences @ self._has_tag, occurrences.sum(axis=1))

    def __call__(self, batch: list[int], boundaries: Tensor) -> Tensor:
        """Return the summed loss of the trees with these indices, given their boundaries."""
        phrases = [self._phrases[index] for index in batch]
        logits = self._tagger(boundaries, with_rows(phrases, range(len(batch))))
        gold = self._has_tag[np.concatenate([self._combinations[index] for index in batch])]
        corpus = np.repeat(self._corpus[batch], list(map(len, phrases)))
        tables = np.stack([gold, gold | self._annotates[corpus]]).astype(np.float32)
        targets, counted = upload(tables, boundaries.device)
        return _LOSS_WEIGHT * nn.functional.binary_cross_entropy_with_logits(
            logits, targets, counted, reduction="sum"
        )


def annotated_tags(uses: Array, phrases: Array) -> Array:
    """Return [corpus, tag], whether each corpus annotates each tag.

    Args:
        uses: [corpus, tag] how many of the corpus's phrases have the tag.
        phrases: [corpus] how many phrases it has.
    """
    is_used = uses > 0
    usual_rate = uses.sum(axis=0) / np.maximum(phrases @ is_used, 1)  # Where it is used at all.
    return is_used & (uses >= _LEAST_SHARE_OF_USUAL_RATE * usual_rate * phrases[:, None])


def _membership(combinations: Mapping[FunctionTags, int], tags: Sequence[str]) -> Array:
    rows = [[tag in combination for tag in tags] for combination in combinations]
    return np.array(rows, bool).reshape(len(combinations), len(tags))
