"""The span model. On a CPU it parses without torch."""

from contextlib import AbstractContextManager

from spanwise.chart.backends import Hardware
from spanwise.kinds.span.cpu_scorer import CpuScorer
from spanwise.kinds.span.decoder import SpanDecoder
from spanwise.kinds.span.labels import SpanLabels
from spanwise.parsing.config import Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import CHART_OPTIONS, Answer, Query
from spanwise.parsing.soft_targets import SoftTarget
from spanwise.parsing.training_input import TrainingInput
from spanwise.text.sentences import CheckedSentence


class SpanModel(Model):
    """A network scores each labeled span, and a counted grammar says how they fit together.

    This class runs a BiLSTM on the CPU backend. For anything else, its two class methods give a
    `TorchSpanModel`, which puts torch's scorer under the same decoder.
    """

    description = "a span model"
    query_options = CHART_OPTIONS

    def __init__(self, config: Config, parts: ModelParts, hardware: Hardware) -> None:
        super().__init__(config, hardware)
        self._parts = parts
        labels = SpanLabels(parts.vocabularies)
        self.known_tags = labels.labeling.tag_groups
        self.known_labels = labels.labeling.phrase_groups
        self.known_function_tags = labels.function_tags
        self.known_words = parts.vocabularies["encoder"]["features"]
        scorer, grammar = CpuScorer(config, parts, labels), parts.vocabularies.get("grammar")
        self._decoder = SpanDecoder(scorer, labels, grammar, self.backend, config)

    @classmethod
    def train(cls, config: Config, data: TrainingInput) -> Model:
        """Train with torch, and return the model that loading the result would give."""
        trained = _torch_model().train(config, data)
        if _needs_torch(config, data.hardware):
            return trained
        return cls(trained.config, trained.to_parts(), data.hardware)

    @classmethod
    def from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Model:
        """Choose the scorer."""
        if _needs_torch(config, hardware):
            return _torch_model().from_parts(config, parts, hardware)
        return cls(config, parts, hardware)

    def to_parts(self) -> ModelParts:
        """Return what the model was built from."""
        return self._parts._replace(config=self.config.model_dump())

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Run the network and the chart on batches of sentences."""
        return self._decoder.decode(sentences, query)

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Tag the words with the network."""
        return self._decoder.guess_tags(tokens)

    def recording_soft_targets(self) -> AbstractContextManager[dict[tuple[str, ...], SoftTarget]]:
        """Collect the probability of each span."""
        return self._decoder.recording_soft_targets()


def _needs_torch(config: Config, hardware: Hardware) -> bool:
    return config.encoder.transformer is not None or not hardware.takes_cpu_backend


def _torch_model() -> type[Model]:
    from spanwise.kinds.span.torch_model import TorchSpanModel

    return TorchSpanModel
