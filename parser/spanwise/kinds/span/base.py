"""What the span model's two classes share. They differ in what runs the network."""

from contextlib import AbstractContextManager

from spanwise.kinds.span.decoder import SpanDecoder
from spanwise.kinds.span.labels import SpanLabels
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import CHART_OPTIONS, Query
from spanwise.parsing.results import Answer
from spanwise.parsing.soft_targets import SoftTarget
from spanwise.text.sentences import CheckedSentence


class SpanBase(Model):
    """A network scores each labeled span, and a counted grammar says how they fit together.

    A subclass's constructor calls `_read_labels`, and then builds `_decoder` on its own scorer.
    """

    description = "a span model"
    query_options = CHART_OPTIONS
    _decoder: SpanDecoder

    def _read_labels(self, tables: ModelParts) -> SpanLabels:
        labels = self._labels = SpanLabels(tables.vocabularies)
        self.known_tags = labels.labeling.tag_groups
        self.known_labels = labels.labeling.phrase_groups
        self.known_function_tags = labels.function_tags
        return labels

    @property
    def is_slow_if_exact(self) -> bool:  # type: ignore[override]
        """Under a grammar, every label on every span is then a candidate."""
        return self._decoder.has_grammar

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Run the network and the chart on batches of sentences."""
        return self._decoder.decode(sentences, query)

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Tag the words with the network."""
        return self._decoder.guess_tags(tokens)

    def recording_soft_targets(self) -> AbstractContextManager[dict[tuple[str, ...], SoftTarget]]:
        """Collect the probability of each span."""
        return self._decoder.recording_soft_targets()
