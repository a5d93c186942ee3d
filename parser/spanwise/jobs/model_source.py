"""Where a worker finds its model, and what the parent can know of it without opening it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from spanwise.chart.backends import Hardware
from spanwise.parsing.model_file import explaining_damage, read_config, read_vocabularies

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
    """A model's file, with the options of the command that change how it is opened."""

    path: Path
    max_length: int | None = None
    encoder: str | None = None
    uses_integers: bool = False

    def load(self, hardware: Hardware) -> "Model":
        """Open the model."""
        from spanwise.kinds.loading import load_model

        model = load_model(self.path, hardware, self.max_length, self.encoder)
        if self.uses_integers:
            model.use_integers()
        return model

    @cached_property
    def tokenizer(self) -> "Tokenizer":
        """The model's tokenizer, which the parent needs only to cut a very long paragraph."""
        from spanwise.languages.table import language_named, tokenizer_of
        from spanwise.text.convention import TextOptions

        config = read_config(self.path)
        options = TextOptions.checked(config.get("text", {}))
        return tokenizer_of(options, language_named(config.get("language")))

    def gains_from_gpu(self) -> bool:
        """Say whether the device "auto" would take a GPU for this model."""
        from spanwise.kinds.loading import check_config, model_class_of

        config = check_config(read_config(self.path))
        return model_class_of(config).gains_from_gpu

    def bytes_in_a_worker(self) -> int:
        """Estimate the memory that one worker takes. It is on the high side."""
        size = _PROCESS_BYTES + _BYTES_PER_SAVED_BYTE * self.path.stat().st_size
        with explaining_damage(str(self.path)):
            config = read_config(self.path)
            encoder = config.get("encoder", {})
            if encoder.get("transformer") or config["model"]["kind"] not in ("span", "pcfg"):
                size += _TORCH_BYTES
            if encoder.get("adapter_rank"):
                files = read_vocabularies(self.path)["encoder"]["source"]["files"].values()
                size += _BYTES_PER_ENCODER_BYTE * sum(file["bytes"] for file in files)
        return size
