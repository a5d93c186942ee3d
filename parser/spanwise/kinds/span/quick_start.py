"""A span model that parses its first few sentences without importing torch or compiling a chart."""

import sys
from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np

from spanwise.chart.backends import Hardware, has_cuda_driver
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.numpy_network import NumpyNetwork
from spanwise.parsing.config import Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts, tables_must_fit
from spanwise.parsing.results import CHART_OPTIONS, Answer, Query, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.text.sentences import CheckedSentence

_MOST_WORDS = 4000  # NumPy parses about this many in the time that torch takes to start.
_LONGEST_SENTENCE = 200


def can_start_quickly(config: Config, hardware: Hardware) -> bool:
    """Say whether `QuickStartModel` can stand in for a model, and would save time."""
    encoder = config.encoder
    is_plain = config.model.kind == "span" and not (encoder.transformer or encoder.vectors)
    may_be_cpu = hardware.backend == "auto" and hardware.device in ("auto", "cpu")
    if not (is_plain and may_be_cpu) or "torch" in sys.modules:
        return False
    return hardware.device == "cpu" or not has_cuda_driver()


class QuickStartModel(Model):
    """Finds best trees in NumPy. It builds the real model for a long input, or any other query."""

    description = "a span model"
    query_options = CHART_OPTIONS
    file_name = "the model"  # For messages.

    def __init__(self, config: Config, parts: ModelParts, hardware: Hardware) -> None:
        # The base class's constructor is skipped, since choosing a backend imports Numba.
        self.config = config
        self.hardware = hardware
        self._parts = parts
        self._network = NumpyNetwork(config, parts)
        self._labels = SpanLabels(parts.vocabularies["chains"], parts.vocabularies["tags"])
        self.known_tags = self._labels.labeling.tag_groups
        self.known_labels = self._labels.labeling.phrase_groups
        self.known_function_tags = parts.vocabularies.get("function_tags", ())
        self._words_seen = 0

    @classmethod
    def train(cls, config: Config, data: TrainingInput) -> Self:
        """Refuse, since this class only stands in for a trained model."""
        raise TypeError("train a SpanModel instead")

    @classmethod
    def from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        """Take the weights as they are in the file."""
        return cls(config, parts, hardware)

    def to_parts(self) -> ModelParts:
        """Return the contents of the file."""
        return self._parts._replace(config=self.config.model_dump())

    @cached_property
    def _real(self) -> Model:
        from spanwise.kinds.span.parser import SpanModel

        with tables_must_fit(self.file_name):
            return SpanModel.from_parts(self.config, self._parts, self.hardware)

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Leave this to the real model."""
        return self._real.guess_tags(tokens)

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Parse in NumPy for as long as that is the quicker way."""
        self._words_seen += sum(len(sentence.tokens) for sentence in sentences)
        is_plain = not (query.needs_full_chart or query.function_tags) and not any(
            own.tags or own.constraints or len(own.tokens) > _LONGEST_SENTENCE for own in sentences
        )
        if is_plain and self._words_seen <= _MOST_WORDS:
            # If the weights are damaged, the real model says what is wrong with them.
            with suppress(LookupError, ValueError), np.errstate(all="ignore"):
                return [self._parse(sentence.tokens) for sentence in sentences]
        return self._real.decode(sentences, query)

    def _parse(self, tokens: list[str]) -> Answer:
        spans, chains, tags, score = self._network.best_tree(tokens, self._labels.no_chain)
        (tree,) = self._labels.trees([tokens], spans[:, None], chains[None], tags[None])
        return Result(tokens, tree, score)
