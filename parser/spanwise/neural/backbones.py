"""Building the transformer and the tokenizer that a `TransformerEncoder` runs.

The libraries are imported only where they are used, since `transformers` takes seconds.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from torch import nn

from spanwise.neural.roberta import load_roberta
from spanwise.parsing.config import EncoderOptions

if TYPE_CHECKING:
    from spanwise.neural.subwords import Subwords

_ROBERTAS_STEPS = ["NoneType", "ByteLevel", "RobertaProcessing"]


class Backbone(NamedTuple):
    """A transformer, before any of it is frozen or adapted."""

    model: nn.Module
    config: Any  # It has `hidden_size` and `num_hidden_layers`.
    subwords: "Subwords"
    takes_ready_mask: bool  # Whether attention gets a mask of [window, 1, 1, position] as it is.


def fresh_backbone(options: EncoderOptions) -> tuple[Backbone, dict[str, Any]]:
    """Load the pretrained transformer that the options name, and make its encoder's vocabulary."""
    from spanwise.neural.encoder_files import describe_files
    from spanwise.neural.pretrained import load_pretrained
    from spanwise.neural.subwords import describe_tokenizer

    name = str(options.transformer)
    pretrained = load_pretrained(name)
    tokenizer = pretrained.tokenizer.backend_tokenizer.to_str()
    vocabulary = describe_tokenizer(pretrained.tokenizer)
    vocabulary |= {"positions": pretrained.positions, "capitals": options.capitals}
    vocabulary["normalizes"] = True
    if options.adapter_rank:
        vocabulary["source"] = describe_files(name)
    else:
        vocabulary |= {"transformer": pretrained.settings, "tokenizer": tokenizer}
    return _of_library(pretrained.model, pretrained.config, tokenizer, vocabulary), vocabulary


def saved_backbone(options: EncoderOptions, vocabulary: dict[str, Any], learns: bool) -> Backbone:
    """Find the frozen transformer that a vocabulary names, or build one with random weights."""
    if not options.adapter_rank:
        from spanwise.neural.pretrained import untrained_transformer

        model, config = untrained_transformer(vocabulary["transformer"])
        return _of_library(model, config, vocabulary["tokenizer"], vocabulary)
    from spanwise.neural.encoder_files import checked_folder

    folder = checked_folder(vocabulary["source"], str(options.transformer))
    if not learns and (quick := _without_library(folder, vocabulary)):
        return quick
    from spanwise.neural.pretrained import load_pretrained

    model, config, tokenizer = load_pretrained(str(folder))
    return _of_library(model, config, tokenizer.backend_tokenizer.to_str(), vocabulary)


def _of_library(
    model: nn.Module, config: Any, tokenizer: str, vocabulary: dict[str, Any]
) -> Backbone:
    from spanwise.neural.pretrained import takes_ready_mask
    from spanwise.neural.subwords import Subwords

    return Backbone(model, config, Subwords(tokenizer, vocabulary), takes_ready_mask(config))


def _without_library(folder: Path, vocabulary: dict[str, Any]) -> Backbone | None:
    """Open a RoBERTa whose tokenizer is RoBERTa's own kind, and so needs nothing mended."""
    import tokenizers

    from spanwise.neural.subwords import Subwords

    if not {"tokenizer.json", "model.safetensors"} <= vocabulary["source"]["files"].keys():
        return None
    tokenizer = tokenizers.Tokenizer.from_file(str(folder / "tokenizer.json"))
    steps = tokenizer.normalizer, tokenizer.pre_tokenizer, tokenizer.post_processor
    if [type(step).__name__ for step in steps] != _ROBERTAS_STEPS:
        return None
    if not (model := load_roberta(folder)):
        return None
    tokenizer.pre_tokenizer.add_prefix_space = True
    subwords = Subwords(tokenizer, vocabulary)
    return Backbone(model, model.shape, subwords, takes_ready_mask=True)
