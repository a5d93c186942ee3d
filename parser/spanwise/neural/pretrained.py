"""Building a Hugging Face transformer and its tokenizer, quietly and without running its code."""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
import transformers
from torch import nn

from spanwise.errors import SpanwiseError

_LOADING_OPTIONS = {"trust_remote_code": False, "dtype": torch.float32}
# Settings with these names can make the library fetch and run code, which a model file must not do.
_RUNS_CODE = re.compile("auto_map|implementation|use_kernels|quantization|custom_")
# In these families, every layer attends to the whole window, and nothing else reads the mask.
PLAIN_ATTENTION = ("albert", "bert", "camembert", "distilbert", "electra", "roberta", "xlm-roberta")
_MAX_POSITIONS = 512  # Attention's cost is quadratic, and a phrase needs no more context.
_RESERVED_POSITIONS = 2  # RoBERTa and its relatives keep this many positions for themselves.


class Pretrained(NamedTuple):
    """A transformer as its makers published it. Of an encoder and decoder, only the encoder."""

    model: nn.Module
    config: Any
    tokenizer: Any

    @property
    def settings(self) -> dict[str, Any]:
        """What `untrained_transformer` needs to build the same network again."""
        return json.loads(self.config.to_json_string(use_diff=False)) | {"_name_or_path": ""}

    @property
    def positions(self) -> int:
        """How many subwords, with the special tokens, the transformer may read at once."""
        limits = [_MAX_POSITIONS, self.tokenizer.model_max_length]
        own_limit = getattr(self.config, "max_position_embeddings", -1)
        if own_limit > 0:  # XLNet has no limit, and says so with -1.
            limits.append(own_limit - _RESERVED_POSITIONS)
        return min(limits)


def load_pretrained(name: str) -> Pretrained:
    """Load a transformer from a folder, or by its name on Hugging Face."""
    try:
        with _quiet_library():
            tokenizer = transformers.AutoTokenizer.from_pretrained(
                name, add_prefix_space=True, trust_remote_code=False
            )
            # By default, a GPU would make the library fetch kernels from the hub, and run them.
            model, report = transformers.AutoModel.from_pretrained(
                name, output_loading_info=True, use_kernels=False, **_LOADING_OPTIONS
            )
    except (OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise SpanwiseError(f"{name}: cannot load this transformer: {cause}") from None
    if not hasattr(tokenizer, "backend_tokenizer"):
        raise SpanwiseError(f"{name}: spanwise needs a transformer that has a fast tokenizer")
    # The library's own report is hidden. Of all that it lists, only this would harm a parser.
    if missing := sorted(key for key in report["missing_keys"] if not _is_unused(key)):
        raise SpanwiseError(
            f"{name}: its files lack {len(missing)} weight(s), such as {missing[0]}"
        )
    return Pretrained(_encoder_of(model), model.config, tokenizer)


def untrained_transformer(settings: dict[str, Any]) -> tuple[nn.Module, Any]:
    """Build a transformer with random weights from `Pretrained.settings`, and give its config."""
    safe = {key: value for key, value in settings.items() if not _RUNS_CODE.search(key)}
    config = transformers.AutoConfig.for_model(**safe)
    return _encoder_of(transformers.AutoModel.from_config(config, **_LOADING_OPTIONS)), config


def takes_ready_mask(config: Any) -> bool:
    """Say whether a transformer hands a mask of [window, 1, 1, position] straight to attention."""
    is_recent = int(transformers.__version__.partition(".")[0]) >= 5
    is_fused = getattr(config, "_attn_implementation", None) == "sdpa"
    return is_recent and is_fused and config.model_type in PLAIN_ATTENTION


def _encoder_of(model: Any) -> nn.Module:
    return model.get_encoder() if model.config.is_encoder_decoder else model


def _is_unused(weight_name: str) -> bool:
    return weight_name.startswith(("pooler.", "decoder."))


@contextmanager
def _quiet_library() -> Iterator[None]:
    """Hide the library's reports, and its progress bars unless they would go to a terminal."""
    library_logging = transformers.utils.logging
    verbosity = library_logging.get_verbosity()
    hides_bars = not sys.stderr.isatty() and library_logging.is_progress_bar_enabled()
    library_logging.set_verbosity_error()
    if hides_bars:
        library_logging.disable_progress_bar()
    try:
        yield
    finally:
        library_logging.set_verbosity(verbosity)
        if hides_bars:
            library_logging.enable_progress_bar()
