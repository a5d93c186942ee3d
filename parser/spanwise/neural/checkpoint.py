"""The state of a training run, saved as one safetensors file. Opening it never runs code."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import safetensors.torch
from safetensors import SafetensorError, safe_open
from torch import Tensor, nn
from torch.optim import Optimizer

from spanwise.errors import SpanwiseError
from spanwise.parsing.config import Config
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.files.output import OutputFile

_FORMAT = "spanwise-checkpoint-1"  # The key of the metadata, in every version.
_VERSION = 4
_CHECKSUM = "sha256"
# The config keys that are newer than version 1. One enters the fingerprint only when it is set, so
# that adding a key changes no run's fingerprint.
_LATER_KEYS = {
    "cleaning": ["rename_under", "keep_whole_tags", "penn_style"],
    "encoder": [
        "frozen_layers", "capitals", "adapter_rank", "transformer_dropout", "module", "options",
    ],
    "recursive": ["composition", "composition_options"],
    "span": [
        "function_tags", "phrase_bonus", "grammar_weight", "grammar_bonus", "loss_options",
        "scorer", "scorer_options",
    ],
    "training": ["min_updates"],
}  # fmt: skip
_LATER_ENTRIES = ("language", "induction")  # The same goes for these, at the top of a config.


def fingerprint_of(config: Config, data: TrainingInput) -> str:
    """Hash the settings and the trees of a run.

    The data's paths and the limits on time are left out. So the files may move, and the time budget
    may grow, and it is still the same run. The size of an update is in the run's `Progress`.
    """
    left_out: dict[str, Any] = {"data": True, "text": True, "model": {"init"}}
    left_out["training"] = {"minutes", "patience", "accumulate", "tensorboard"}
    changed = config.model_dump(exclude_defaults=True)
    left_out |= {entry: True for entry in _LATER_ENTRIES if entry not in changed}
    for table, keys in _LATER_KEYS.items():
        unset = set(keys) - set(changed.get(table, ()))
        left_out[table] = unset | left_out.get(table, set())
    digest = hashlib.sha256(config.model_dump_json(exclude=left_out).encode())
    for trees in (data.trees, [located.tree for located in data.dev]):
        for number, tree in enumerate(trees):
            digest.update(f"\n{tree}".encode() if number else str(tree).encode())
        digest.update(b"\0")
    if data.init:
        for name in sorted(data.init.tensors):
            digest.update(data.init.tensors[name].tobytes())
    for target in data.soft_targets:
        digest.update(target.tobytes())
    if (data.weights != 1).any():
        digest.update(data.weights.tobytes())
    return digest.hexdigest()


@dataclass
class Progress:
    """How far a run has come."""

    epoch: int = 0  # The number of finished epochs.
    batch: int = 0  # The number of finished batches in the next epoch.
    seconds: float = 0.0
    dev_f1: list[float] = field(default_factory=list)  # Each finished epoch's, or its -perplexity.
    starting_f1: float | None = None  # In fine-tuning, that of epoch 0.
    # The entries of a model's vocabularies, or of its encoder's, that this run goes without.
    omitted: list[str] = field(default_factory=list)
    batches_per_update: int = 1  # It stays the same, however many processes resume the run.
    finished: list[dict[str, Any]] = field(default_factory=list)  # The facts of each epoch.
    loss: float = 0.0  # Summed over the finished batches of the next epoch.
    words: int = 0  # In those batches.
    is_cut_short: bool = False  # Whether the time budget has changed any update.


@dataclass(frozen=True)
class Checkpoint:
    """The checkpoint file of one run. Only a run with the same `fingerprint` may resume from it."""

    file: OutputFile
    fingerprint: str

    def progress(self) -> Progress | None:
        """Check the whole file. Return how far its run came, or None if nothing has been saved."""
        if not self.file.path.exists():
            return None
        try:
            with safe_open(self.file.path, "pt") as file:
                metadata = file.metadata()
                version, saved = _migrated(json.loads(metadata[_FORMAT]))
                tensors = ((name, file.get_tensor(name)) for name in sorted(file.keys()))
                if version > 1 and _checksum(metadata[_FORMAT], tensors) != metadata[_CHECKSUM]:
                    raise ValueError(_CHECKSUM)
            fingerprint = saved.pop("fingerprint")
            progress = Progress(**saved) if version <= _VERSION else None
        except (SafetensorError, OSError, LookupError, TypeError, ValueError):
            raise SpanwiseError(
                f"{self.file.name}: not a spanwise checkpoint, or damaged; "
                "remove it to start afresh"
            ) from None
        if progress is None:
            raise SpanwiseError(
                f"{self.file.name}: the checkpoint has version {version}, and this spanwise reads "
                f"up to {_VERSION}; upgrade spanwise"
            )
        if fingerprint != self.fingerprint:
            raise SpanwiseError(
                f"{self.file.name}: this checkpoint is of a run with another config or other data; "
                "remove it to start afresh"
            )
        return progress

    def save(
        self, progress: Progress, network: nn.Module, optimizer: Optimizer, best: dict[str, Tensor]
    ) -> None:
        """Write the state of the run. `best` holds the weights of the best epoch so far."""
        groups = {"network": network.state_dict(), "best": best, **optimizer.state_dict()["state"]}
        tensors = {
            f"{group}/{name}": tensor.to("cpu", copy=True).contiguous()
            for group, members in groups.items()
            for name, tensor in members.items()
        }
        saved = json.dumps(
            asdict(progress) | {"version": _VERSION, "fingerprint": self.fingerprint}
        )
        metadata = {_FORMAT: saved, _CHECKSUM: _checksum(saved, sorted(tensors.items()))}
        self.file.write(safetensors.torch.save(tensors, metadata))

    def restore(self, network: nn.Module, optimizer: Optimizer) -> dict[str, Tensor]:
        """Load the network and the optimizer in place, and return the best weights so far."""
        groups: dict[str, dict[str, Tensor]] = {}
        for key, tensor in safetensors.torch.load(self.file.path.read_bytes()).items():
            group, _, name = key.partition("/")
            groups.setdefault(group, {})[name] = tensor
        network.load_state_dict(groups.pop("network"))
        best = groups.pop("best", {})
        state = {int(parameter): moments for parameter, moments in groups.items()}
        optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
        return best


def _migrated(saved: Any) -> tuple[int, dict[str, Any]]:
    """Return the version of a file's progress, and the same progress in the current version's form.

    Version 1 has no checksum, and its run must end with the kind of model that it began with.
    Version 2 has a flag for such a run. Only from version 3 on does a file state its version, and
    only from version 4 on does it hold more of an epoch than its dev score.
    """
    saved = dict(saved)
    saved.setdefault("finished", [{"complete": True}] * saved["epoch"])
    if "version" in saved:
        return saved.pop("version"), saved
    version = 2 if "is_older_network" in saved else 1
    if saved.pop("is_older_network", True):
        saved["omitted"] = ["function_tags", "grammar", "reading", "normalizes"]
    return version, saved


def _checksum(progress: str, tensors: Iterable[tuple[str, Tensor]]) -> str:
    digest = hashlib.sha256(progress.encode())
    for name, tensor in tensors:
        digest.update(name.encode())
        digest.update(tensor.numpy().tobytes())
    return digest.hexdigest()
