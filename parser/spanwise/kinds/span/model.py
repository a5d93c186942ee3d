"""The span model. On a CPU it parses without torch."""

from spanwise.chart.backends import Hardware
from spanwise.kinds.span.base import SpanBase
from spanwise.kinds.span.cpu_scorer import CpuScorer
from spanwise.kinds.span.decoder import SpanDecoder
from spanwise.parsing.config import Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.training_input import TrainingInput


class SpanModel(SpanBase):
    """Runs a BiLSTM on the CPU backend.

    For any other encoder or backend, its two class methods give a `TorchSpanModel` instead.
    """

    def __init__(self, config: Config, parts: ModelParts, hardware: Hardware) -> None:
        super().__init__(config, hardware)
        self._parts = parts
        labels = self._read_labels(parts)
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


def _needs_torch(config: Config, hardware: Hardware) -> bool:
    return config.encoder.transformer is not None or not hardware.takes_cpu_backend


def _torch_model() -> type[Model]:
    from spanwise.kinds.span.torch_model import TorchSpanModel

    return TorchSpanModel
