"""What the parsers with a network share: training it, saving it and running it in batches."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Generic, Self, TypeVar

import torch
from torch import Tensor, nn

from spanwise.chart.backends import Hardware
from spanwise.chart.backends.torch.backend import torch_threads
from spanwise.chart.batching import run_batches
from spanwise.neural.checkpoint import Checkpoint
from spanwise.neural.encoder import Encoder, WordEncoder
from spanwise.neural.training import Objective, Trainer, seeded
from spanwise.neural.weights import load_weights, weights_of
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.parser import Parser
from spanwise.parsing.results import OUT_OF_MEMORY, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import Tree

Network = TypeVar("Network", bound=nn.Module)
Loss = Callable[[list[int]], Tensor]

_CPU_BATCH_WORDS, _GPU_BATCH_WORDS = 1 << 12, 1 << 16


class NeuralModel(Parser, Generic[Network]):
    """`tables` is the model less its encoder and weights: what counting the treebank gives."""

    _network: Network

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, hardware)
        self._tables, self._encoder, self._hardware = tables, encoder, hardware
        self._device = torch.device(getattr(self._backend, "device", "cpu"))

    @classmethod
    def _train(cls, config: Config, training_input: TrainingInput) -> Self:
        checkpoint = None
        if training_input.checkpoint:
            checkpoint = Checkpoint(training_input.checkpoint, _fingerprint(config, training_input))
            checkpoint.progress()  # Refuse another run's before any work is done.
        sentences = [tree.leaves() for tree in training_input.trees]
        with torch_threads(training_input.hardware.threads):
            with seeded(config.seed, torch.device("cpu")):
                encoder = _encoder_kind(config).fresh(
                    config.encoder, sentences, config.data.encoding
                )
                parser = cls(
                    config,
                    cls._count(config, training_input.trees),
                    encoder,
                    training_input.hardware,
                )
            network = parser._network.to(parser._device).eval()
            if config.training.epochs:
                loss, dev_f1 = (
                    parser._loss(training_input.trees, sentences),
                    parser._dev_scorer(training_input),
                )
                trainer = Trainer(
                    network, config.training, config.seed, checkpoint, training_input.began
                )
                trainer.fit(Objective([len(words) for words in sentences], loss, dev_f1))
        load_weights(network, weights_of(network))  # Saving must not change a single tree.
        return parser

    @classmethod
    def _from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        with seeded(config.seed, torch.device("cpu")):
            encoder = _encoder_kind(config)(config.encoder, parts.vocabularies["encoder"])
            tensors = {name: table for name, table in parts.tensors.items() if "." not in name}
            parser = cls(config, parts._replace(tensors=tensors), encoder, hardware)
        load_weights(parser._network, parts.tensors)
        parser._network.to(parser._device).eval()
        return parser

    def _parts(self) -> ModelParts:
        return ModelParts(
            self._config.model_dump(),
            self._tables.vocabularies | {"encoder": self._encoder.vocabulary},
            self._tables.tensors | weights_of(self._network),
        )

    @classmethod
    @abstractmethod
    def _count(cls, config: Config, trees: Sequence[Tree]) -> ModelParts:
        """The `tables` of a new model."""

    @abstractmethod
    def _loss(self, trees: Sequence[Tree], sentences: list[list[str]]) -> Loss:
        """Prepare the training trees, and give the loss of any batch of them."""

    def _predictor(self, sentences: list[list[str]]) -> Callable[[], list[Result]]:
        """Parses the same sentences after each epoch."""
        return lambda: self.parse(sentences)

    def _dev_scorer(self, training_input: TrainingInput) -> Callable[[], float] | None:
        if not training_input.dev:
            return None
        predict = self._predictor([located.tree.leaves() for located in training_input.dev])
        return lambda: training_input.dev_f1([result.tree for result in predict()])

    def _threads(self) -> AbstractContextManager[None]:
        """Whole batches on threads of their own keep the cores busier than split operations do."""
        return torch_threads(1 if self._backend.workers > 1 else self._hardware.threads)

    def _in_batches(
        self,
        jobs: list[CheckedSentence],
        work: Callable[[list[int]], Sequence[Result | str]],
        cost: Callable[[int], int] = lambda length: length,
    ) -> list[Result | str]:
        """Run `work` on batches of indices. `cost` is a sentence's memory, in encoded words."""
        words = _CPU_BATCH_WORDS if self._device.type == "cpu" else _GPU_BATCH_WORDS

        def batch_size(length: int) -> int:
            return words // (cost(length) + 2)

        with self._threads():
            lengths, quiet = [len(job.tokens) for job in jobs], torch.no_grad()(work)
            return run_batches(self._backend, lengths, batch_size, quiet, OUT_OF_MEMORY)


def _encoder_kind(config: Config) -> Any:
    if config.encoder.transformer is None:
        return WordEncoder
    from spanwise.neural.transformer import TransformerEncoder

    return TransformerEncoder


def _fingerprint(config: Config, training_input: TrainingInput) -> str:
    """Files may move, and a time budget may grow, without making it another run."""
    free: Any = {"data": True, "text": True, "training": {"minutes", "patience"}}
    digest = hashlib.sha256(config.model_dump_json(exclude=free).encode())
    for trees in (training_input.trees, [located.tree for located in training_input.dev]):
        digest.update("\n".join(map(str, trees)).encode() + b"\0")
    return digest.hexdigest()
