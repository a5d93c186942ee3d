"""The span model on torch's network, for training, for GPUs and for transformers."""

from typing import Any

import torch

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.kinds.span.base import SpanBase
from spanwise.kinds.span.decoder import SpanDecoder, grammar_in_use
from spanwise.kinds.span.function_tags import FunctionTagger, count_function_tags
from spanwise.kinds.span.grammar import count_grammar
from spanwise.kinds.span.loss import Chain, SpanLoss, chains_of
from spanwise.kinds.span.margin import MarginLoss
from spanwise.kinds.span.network import SpanNetwork
from spanwise.kinds.span.own_scorer import OwnScorerNetwork
from spanwise.kinds.span.torch_scorer import TorchScorer
from spanwise.kinds.span.tuning import with_chosen_weights
from spanwise.neural.encoder import Encoder
from spanwise.neural.model import Loss, NeuralModel
from spanwise.neural.own_parts import OwnPart
from spanwise.neural.training import seeded
from spanwise.neural.transfer import AxisNames, output_layer
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.training_input import TrainingInput


class TorchSpanModel(SpanBase, NeuralModel[SpanNetwork]):
    """A span model whose network is torch's, and so can also learn."""

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        grammar = tables.vocabularies.get("grammar")
        # Under a grammar, the host does the search.
        self.fills_charts = not grammar_in_use(grammar, config)
        super().__init__(config, tables, encoder, hardware)
        labels = self._read_labels(tables)
        network_class = OwnScorerNetwork if config.span.scorer else SpanNetwork
        self.network = network_class(encoder, config.span, len(labels.chains), len(labels.tags))
        if labels.function_tags:
            self.network.function_tagger = FunctionTagger(encoder.size, labels)
        self._scorer = TorchScorer(self.network, labels, config, self.backend, self._batch_threads)
        self._decoder = SpanDecoder(self._scorer, labels, grammar, self.backend, config)

    @classmethod
    def count_tables(cls, config: Config, data: TrainingInput) -> ModelParts:
        """Collect the unary chains, the tags and the function tags."""
        earlier = data.init
        chains = set(map(tuple, earlier.vocabularies["chains"])) if earlier else set()
        tags = set(earlier.vocabularies["tags"]) if earlier else set()
        for tree in data.trees:
            chains.update(chains_of(tree).values())
            tags.update(tree.tags())
        if not chains:
            raise SpanwiseError(f"{', '.join(config.data.train)}: no tree has a phrase to learn")
        if earlier and config.span.scorer:
            _refuse_new_chains(chains - set(map(tuple, earlier.vocabularies["chains"])))
        vocabularies: dict[str, Any] = {"chains": sorted(chains), "tags": sorted(tags)}
        known = earlier.vocabularies.get("function_tags", []) if earlier else []
        if function_tags := count_function_tags(data, config.span.function_tags, known):
            vocabularies["function_tags"] = function_tags
        return ModelParts({}, vocabularies, {})

    def axis_names(self) -> AxisNames:
        """Name the outputs of the labeler and of the two taggers."""
        chains = [tuple(chain) for chain in self._labels.chains]
        names = {**output_layer("labeler.2", chains), **output_layer("tagger", self._labels.tags)}
        if function_tagger := self.network.function_tagger:
            names |= function_tagger.axis_names("function_tagger")
        return names

    def prepare_loss(self, data: TrainingInput, token_lists: list[list[str]]) -> Loss:
        """Return the loss that `span.loss` names."""
        options = self.config.span
        if options.loss == "margin":
            self.network.loss = MarginLoss()
        elif "span.loss" in self.config.own_modules:
            with seeded(self.config.seed, torch.device("cpu")):
                own = OwnPart("span.loss", options.loss, (), options.loss_options)
            self.network.loss = own.to(self.device)
        crf_backend = self.backend if self.config.span.loss == "crf" else None
        return SpanLoss(self.network, self._labels, crf_backend, data, token_lists)

    def drop_training_parts(self) -> None:
        """Take the loss out of the network, so that parsing never needs its code."""
        self.network.loss = None

    def finish_training(self, data: TrainingInput) -> None:
        """Count the grammar, and choose its weight and its bonus.

        The epochs are judged without the grammar, since its best weight depends on the network.
        """
        earlier = data.init.vocabularies.get("grammar") if data.init else None
        grammar = count_grammar(data.trees, data.weights, earlier)
        self._tables.vocabularies["grammar"] = grammar
        self.config = with_chosen_weights(self.config, data, grammar, self._decoder, self._labels)
        self._decoder = SpanDecoder(self._scorer, self._labels, grammar, self.backend, self.config)


def _refuse_new_chains(added: set[Chain]) -> None:
    if added:
        shown = ", ".join(" over ".join(chain) for chain in sorted(added)[:5])
        raise SpanwiseError(
            f"fine-tuning cannot add outputs to a span.scorer of your own, but the new trees have "
            f"{len(added)} new label(s) or unary chain(s), such as {shown}; train on both treebanks"
        )
