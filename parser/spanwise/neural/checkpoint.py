"""The state of a training run, as one safetensors file. Opening it never runs code."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import safetensors.torch
from safetensors import SafetensorError, safe_open
from torch import Tensor, nn
from torch.optim import Optimizer

from spanwise.errors import SpanwiseError
from spanwise.support.files import replace_file

_FORMAT = "spanwise-checkpoint-1"


@dataclass
class Progress:
    epoch: int = 0  # How many are finished.
    batch: int = 0  # How many of the next are.
    seconds: float = 0.0
    dev_f1: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Checkpoint:
    """`fingerprint` stands for the config and the data, which a resumed run must share."""

    path: Path
    fingerprint: str

    def progress(self) -> Progress | None:
        """How far the saved run came, if there is one."""
        if not self.path.exists():
            return None
        try:
            with safe_open(self.path, "pt") as file:
                saved = json.loads(file.metadata()[_FORMAT])
            fingerprint, progress = saved.pop("fingerprint"), Progress(**saved)
        except (SafetensorError, OSError, LookupError, TypeError, ValueError):
            raise SpanwiseError(
                f"{self.path}: not a spanwise checkpoint, or damaged; remove it to start afresh"
            ) from None
        if fingerprint != self.fingerprint:
            raise SpanwiseError(
                f"{self.path}: this checkpoint is of a run with another config or other data; "
                "remove it to start afresh"
            )
        return progress

    def save(
        self, progress: Progress, network: nn.Module, optimizer: Optimizer, best: dict[str, Tensor]
    ) -> None:
        groups = {"network": network.state_dict(), "best": best, **optimizer.state_dict()["state"]}
        tensors = {
            f"{group}/{name}": tensor.to("cpu", copy=True).contiguous()
            for group, members in groups.items()
            for name, tensor in members.items()
        }
        saved = json.dumps(asdict(progress) | {"fingerprint": self.fingerprint})
        replace_file(self.path, safetensors.torch.save(tensors, {_FORMAT: saved}))

    def restore(self, network: nn.Module, optimizer: Optimizer) -> dict[str, Tensor]:
        """Load both in place, and give the best weights so far."""
        groups: dict[str, dict[str, Tensor]] = {}
        for key, tensor in safetensors.torch.load(self.path.read_bytes()).items():
            group, _, name = key.partition("/")
            groups.setdefault(group, {})[name] = tensor
        network.load_state_dict(groups.pop("network"))
        best = groups.pop("best", {})
        state = {int(parameter): moments for parameter, moments in groups.items()}
        optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
        return best
