"""The base class of the models that have a network. It trains, saves and batches them."""

import logging
from abc import abstractmethod
from collections.abc import Callable
from importlib.util import find_spec
from typing import Generic, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.chart.backends import Hardware
from spanwise.chart.batching import Started, run_batches
from spanwise.errors import SpanwiseError
from spanwise.neural.checkpoint import Checkpoint, Progress, fingerprint_of
from spanwise.neural.constants import EDGE_WORDS
from spanwise.neural.encoder import Encoder, WordEncoder
from spanwise.neural.new_outputs import NewOutputs, find_new_outputs
from spanwise.neural.operations import multiplies_float16
from spanwise.neural.schedule import fit_to_treebank
from spanwise.neural.training import ADAM_BETAS, F1, Objective, Trainer, seeded
from spanwise.neural.transfer import AxisNames, copy_weights
from spanwise.neural.weights import is_weight, load_weights, weights_of
from spanwise.parsing.config import Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import Query
from spanwise.parsing.results import OUT_OF_MEMORY, Answer, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.extras import needs_extra
from spanwise.support.torch_modes import torch_threads
from spanwise.text.sentences import CheckedSentence, joined

log = logging.getLogger(__name__)

Network = TypeVar("Network", bound=nn.Module)
# Takes the indices of some training trees, and returns their summed loss.
Loss = Callable[[list[int]], Tensor]


class NeuralModel(Model, Generic[Network]):
    """A model with an encoder and a network. A subclass's constructor sets `network`.

    Args:
        config: The model's config.
        tables: What `count_tables` found in the treebank, such as the labels. That is the whole
            model apart from its encoder and its weights.
        encoder: Turns words into vectors for the network.
        hardware: Where to run.
    """

    network: Network
    adam_betas = ADAM_BETAS
    dev_measure = F1  # What `prepare_dev_score` judges an epoch by.

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, hardware)
        self.encoder = encoder
        self.known_words = encoder.vocabulary.get("features", ())
        encoder.language = self.language
        encoder.may_use_integers = not self.backend.uses_tensors
        self.device = torch.device(self.backend.device)
        encoder.may_use_float16 = hardware.backend != "torch" and multiplies_float16(self.device)
        # When several batches run at once, torch gets one thread for each. That keeps the cores
        # busier than splitting each operation between them.
        self._batch_threads = 1 if self.backend.workers > 1 else hardware.threads
        self._tables = tables
        self.earlier_tables: ModelParts | None = None  # In fine-tuning, the model it starts from.
        self.new_outputs: NewOutputs | None = None  # And the labels that it lacked.

    @classmethod
    @abstractmethod
    def count_tables(cls, config: Config, data: TrainingInput) -> ModelParts:
        """Collect a model's `tables` from its training trees and from any model it extends."""

    @abstractmethod
    def axis_names(self) -> AxisNames:
        """Name the positions of the network's weights that depend on `tables`, for fine-tuning."""

    @abstractmethod
    def prepare_loss(self, data: TrainingInput, token_lists: list[list[str]]) -> Loss:
        """Prepare the training trees, and return the function that gives a batch's loss."""

    @classmethod
    def train(cls, config: Config, data: TrainingInput) -> Self:
        """Fit a network to the training trees. It starts from `data.init`, or at random."""
        checkpoint = None
        if data.checkpoint:
            checkpoint = Checkpoint(data.checkpoint, fingerprint_of(config, data))
        # This refuses another run's checkpoint before any work is done.
        progress = _progress_of(checkpoint, config.training.accumulate * data.group.size)
        omitted = progress.omitted
        if "function_tags" in omitted:
            data = data._replace(function_tags=[])
        token_lists = [tree.leaves() for tree in data.trees]
        with torch_threads(data.hardware.threads):
            with seeded(config.seed, torch.device("cpu")):
                model = cls._untrained(config, data, token_lists)
            for entry in omitted:
                model.encoder.vocabulary.pop(entry, None)
            network = model.network.to(model.device).eval()
            if config.training.epochs:
                lengths = [model.encoder.input_length(tokens) for tokens in token_lists]
                words = float(data.weights @ (np.array(lengths) + EDGE_WORDS))
                words /= progress.batches_per_update
                options = fit_to_treebank(config.training, words, is_fresh=data.init is None)
                objective = Objective(
                    lengths=lengths,
                    weights=data.weights,
                    loss=model.prepare_loss(data, token_lists),
                    dev_score=model.prepare_dev_score(data) if data.dev else None,
                    measure=cls.dev_measure,
                    new_outputs=model.new_outputs,
                )
                run = config.seed, checkpoint, progress, data
                Trainer(network, model.encoder, options, *run, cls.adam_betas).fit(objective)
        model.drop_training_parts()
        # Round the weights as the model file does, so that saving and loading changes no tree.
        load_weights(network, weights_of(network))
        if "grammar" not in omitted:
            model.finish_training(data)
        return model

    def drop_training_parts(self) -> None:
        """Remove whatever `prepare_loss` has added to the network."""

    def finish_training(self, data: TrainingInput) -> None:
        """Add whatever a kind chooses once its network is trained."""

    @classmethod
    def _untrained(cls, config: Config, data: TrainingInput, token_lists: list[list[str]]) -> Self:
        """Build the model that training starts from."""
        tables = cls.count_tables(config, data)
        if data.init is None:
            encoder = _encoder_class(config).fresh(
                config.encoder, token_lists, config.data.encoding
            )
            return cls(config, tables, encoder, data.hardware)
        old_config = Config.checked(data.init.config)
        # The run may name a folder for the frozen encoder.
        options = old_config.encoder.model_copy(update={"transformer": config.encoder.transformer})
        old_config = old_config.model_copy(update={"encoder": options})
        old = cls.from_parts(old_config, data.init, Hardware("cpu"))
        model = cls(
            config, tables, old.encoder.extended(config.encoder, token_lists), data.hardware
        )
        weights = old.network.state_dict().items()
        above_encoder = {key: tensor for key, tensor in weights if not key.startswith("encoder.")}
        copy_weights(above_encoder, old.axis_names(), model.network, model.axis_names())
        model.earlier_tables = data.init
        added = {*model.known_labels, *model.known_tags} - {*old.known_labels, *old.known_tags}
        in_dev = any(node.label in added for gold in data.dev for node in gold.tree.subtrees())
        names = old.axis_names(), model.axis_names()
        model.new_outputs = find_new_outputs(model.network, *names, in_dev)
        return model

    @classmethod
    def from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        """Build the network again, and load its weights."""
        # Building it draws random weights, which must not disturb the caller's generator. It takes
        # one thread, because torch's pool of threads hangs in a process that was forked.
        with torch_threads(1), seeded(config.seed, torch.device("cpu")):
            encoder = _encoder_class(config)(config.encoder, parts.vocabularies["encoder"])
            tables = {name: table for name, table in parts.tensors.items() if not is_weight(name)}
            model = cls(config, parts._replace(tensors=tables), encoder, hardware)
            load_weights(model.network, parts.tensors)
        model.network.to(model.device).eval()
        return model

    def to_parts(self) -> ModelParts:
        """Return the tables, with the encoder's vocabulary and the network's weights."""
        with torch_threads(1):
            weights = weights_of(self.network)
        return ModelParts(
            self.config.model_dump(),
            self._tables.vocabularies | {"encoder": self.encoder.vocabulary},
            self._tables.tensors | weights,
        )

    def use_integers(self) -> None:
        """Run the model's transformer in 8-bit integers, even if it would not by default."""
        if self.config.encoder.transformer is None:
            super().use_integers()  # This refuses.
        self.encoder.prefers_integers = True

    def prepare_dev_score(self, data: TrainingInput) -> Callable[[], float]:
        """Return a function that scores the network as it stands on the dev set."""
        token_lists = [located.tree.leaves() for located in data.dev]
        parse_dev = self._prepare_dev_parse(token_lists)
        return lambda: data.dev_f1([result.tree for result in parse_dev()])

    def _prepare_dev_parse(self, token_lists: list[list[str]]) -> Callable[[], list[Result]]:
        """Return a function that parses the same sentences after each epoch."""
        return lambda: list(self.parse(map(joined, token_lists), Query()))

    def _in_batches(
        self,
        sentences: list[CheckedSentence],
        work: Callable[[list[int]], Started[Answer]],
        cost: Callable[[int], int] = lambda length: length,
    ) -> list[Answer]:
        """Run `work` on batches of indices into `sentences`, without gradients.

        `cost` gives the memory that a sentence of some length needs, in units of one encoded word.
        """

        def batch_size(length: int) -> int:
            return self.backend.batch_words // (cost(length) + EDGE_WORDS)

        lengths = [len(sentence.tokens) for sentence in sentences]
        with torch_threads(self._batch_threads):
            # Gradients are switched off inside `work`, since the switch belongs to each thread.
            without_gradients = torch.no_grad()(work)
            return run_batches(self.backend, lengths, batch_size, without_gradients, OUT_OF_MEMORY)


def _progress_of(checkpoint: Checkpoint | None, batches_per_update: int) -> Progress:
    """Return how far the run has come, which without a saved checkpoint is nowhere."""
    saved = checkpoint and checkpoint.progress()
    if saved and saved.batches_per_update != batches_per_update:
        log.warning(
            "this run began with %d batch(es) in each update, and keeps that size, though "
            "training.accumulate and the number of processes now come to %d",
            saved.batches_per_update,
            batches_per_update,
        )
    return saved or Progress(batches_per_update=batches_per_update)


def _encoder_class(config: Config) -> type[Encoder]:
    if config.encoder.transformer is None:
        if config.encoder.adapter_rank:
            raise SpanwiseError("encoder.adapter_rank needs encoder.transformer")
        return WordEncoder
    if config.encoder.module:
        raise SpanwiseError(
            "encoder.module and encoder.transformer both replace the BiLSTM; set one"
        )
    if not find_spec("transformers"):
        raise SpanwiseError(
            f"this model's encoder is a transformer, which {needs_extra('transformers')}"
        )
    from spanwise.neural.transformer import TransformerEncoder

    return TransformerEncoder
