"""Where a worker finds its model, and what the parent can know of it without opening it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spanwise.chart.backends import Hardware
from spanwise.parsing.members import ENSEMBLE, members_of
from spanwise.parsing.model_file import (
    ModelParts,
    explaining_damage,
    read_config,
    read_vocabularies,
)

if TYPE_CHECKING:
    from spanwise.parsing.model import Model
    from spanwise.text.tokenizer import Tokenizer

_PROCESS_BYTES = 600 << 20  # Python, the kernels, a share's results and a batch's chart.
_TORCH_BYTES = 400 << 20
# A file's weights are compressed and in half precision, and a model keeps them in several forms.
_BYTES_PER_SAVED_BYTE = 8
_BYTES_PER_ENCODER_BYTE = 2


@dataclass(frozen=True)
class ModelSource:
    """A model's file, or an ensemble's files, with the options that change how it is opened."""

    paths: tuple[Path, ...]
    max_length: int | None = None
    encoder: str | None = None
    uses_integers: bool = False
    trust_code: bool = False

    def load(self, hardware: Hardware) -> "Model":
        """Open the model."""
        from spanwise.kinds.loading import load_model

        model = load_model(self.paths, hardware, self.max_length, self.encoder, self.trust_code)
        if self.uses_integers:
            model.use_integers()
        return model

    @cached_property
    def tokenizer(self) -> "Tokenizer":
        """The model's tokenizer, which the parent needs only to cut a very long paragraph."""
        from spanwise.languages.table import language_named, tokenizer_of
        from spanwise.text.convention import TextOptions

        config = read_config(self.paths[0])
        options = TextOptions.checked(config.get("text", {}))
        return tokenizer_of(options, language_named(config.get("language")))

    def gains_from_gpu(self) -> bool:
        """Say whether the device "auto" would take a GPU for this model."""
        from spanwise.kinds.loading import check_config, model_class_of

        return any(
            model_class_of(check_config(config)).gains_from_gpu for config, _ in self._each()
        )

    def bytes_in_a_worker(self) -> int:
        """Estimate the memory that one worker takes. It is on the high side."""
        size = _PROCESS_BYTES + _BYTES_PER_SAVED_BYTE * sum(p.stat().st_size for p in self.paths)
        needs_torch = False
        with self._explaining_damage():
            for config, vocabularies in self._each():
                needs_torch |= _needs_torch(config)
                if config.get("encoder", {}).get("adapter_rank"):
                    files = vocabularies()["encoder"]["source"]["files"].values()
                    size += _BYTES_PER_ENCODER_BYTE * sum(file["bytes"] for file in files)
        return size + _TORCH_BYTES * needs_torch

    def needs_torch_only_on_gpu(self) -> bool:
        """Say whether the model has a network, and on a CPU can run it without torch."""
        with self._explaining_damage():
            configs = [config for config, _ in self._each()]
            has_network = any(config["model"]["kind"] == "span" for config in configs)
            return has_network and not any(map(_needs_torch, configs))

    def _explaining_damage(self) -> AbstractContextManager[None]:
        return explaining_damage(" and ".join(map(str, self.paths)))

    def _each(self) -> Iterator[tuple[dict[str, Any], Callable[[], dict[str, Any]]]]:
        """Yield the config of each model or member, and a function that gives its vocabularies."""
        for path in self.paths:
            config = read_config(path)
            if config.get("model", {}).get("kind") != ENSEMBLE:
                yield config, partial(read_vocabularies, path)
                continue
            for _, member in members_of(ModelParts(config, read_vocabularies(path), {})):
                yield member.config, member.vocabularies.copy


def _needs_torch(config: dict[str, Any]) -> bool:
    encoder, span = config.get("encoder", {}), config.get("span", {})
    own_parts = encoder.get("transformer"), encoder.get("module"), span.get("scorer")
    return any(own_parts) or config["model"]["kind"] not in ("span", "pcfg")
