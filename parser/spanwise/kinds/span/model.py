"""The span model. On a CPU it parses without torch."""

from collections.abc import Callable

from spanwise.chart.backends import Hardware
from spanwise.kinds.span.base import SpanBase
from spanwise.kinds.span.cpu_scorer import CpuScorer
from spanwise.kinds.span.decoder import SpanDecoder
from spanwise.neural.weights import weight_names
from spanwise.parsing.config import Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.training_input import TrainingInput


class SpanModel(SpanBase):
    """Runs a BiLSTM on the CPU backend.

    For any other network or backend, its two class methods give a `TorchSpanModel` instead.
    """

    def __init__(self, config: Config, parts: ModelParts, hardware: Hardware) -> None:
        super().__init__(config, hardware)
        self._parts = parts
        labels = self._read_labels(parts)
        self.known_words = parts.vocabularies["encoder"]["features"]
        scorer, grammar = CpuScorer(config, parts, labels), parts.vocabularies.get("grammar")
        self._weights_read = scorer.weights_read
        self._decoder = SpanDecoder(scorer, labels, grammar, self.backend, config)

    @classmethod
    def train(cls, config: Config, data: TrainingInput) -> Model:
        """Train with torch, and return the model that loading the result would give."""
        trained = _torch_model().train(config, data)
        return cls._without_torch(trained.config, trained.to_parts, data.hardware) or trained

    @classmethod
    def from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Model:
        """Choose the scorer."""
        model = cls._without_torch(config, lambda: parts, hardware)
        return model or _torch_model().from_parts(config, parts, hardware)

    @classmethod
    def _without_torch(
        cls, config: Config, parts_of: Callable[[], ModelParts], hardware: Hardware
    ) -> Model | None:
        """Build the model on `CpuScorer`, if that would run the very network that was trained."""
        is_stock = not (config.encoder.transformer or config.encoder.module or config.span.scorer)
        if not (is_stock and hardware.takes_cpu_backend):
            return None
        # The weights have the last word, since a program may have patched the network.
        parts = parts_of()
        try:
            model = cls(config, parts, hardware)
        except (KeyError, ValueError):
            return None
        return model if model._weights_read == weight_names(parts.tensors) else None

    def to_parts(self) -> ModelParts:
        """Return what the model was built from."""
        return self._parts._replace(config=self.config.model_dump())


def _torch_model() -> type[Model]:
    from spanwise.kinds.span.torch_model import TorchSpanModel

    return TorchSpanModel
