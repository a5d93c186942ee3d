"""The data and models that the sections share."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import spanwise
from benchmarks.measure import isolated
from spanwise.chart.backends import Hardware
from spanwise.kinds.loading import load_model
from spanwise.kinds.pcfg.model import PcfgModel

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
ONE_CORE = {"device": "cpu", "backend": "cpu", "threads": 1}


@dataclass
class Setting:
    train: str
    gold: list[spanwise.Tree]  # The dev trees of up to 40 words.
    folder: Path
    models: Path
    device: str
    stanford_rate: float | None

    @property
    def sentences(self) -> list[list[str]]:
        return [tree.leaves() for tree in self.gold]

    @property
    def thread_counts(self) -> list[int]:
        cores = os.cpu_count() or 1
        return sorted({cores, *(2**power for power in range(cores.bit_length()))})

    def accelerated(self) -> list[dict[str, Any]]:
        """The backends of the GPU that was asked for."""
        names = {"cpu": [], "mps": ["torch"]}.get(self.device, ["torch", "triton"])
        return [{"device": self.device, "backend": name} for name in names]

    def model(self, config: str) -> Path:
        path = self.models / f"{config}.model"
        if not path.exists():
            isolated(_train, config, self.train, path)
        return path


def load_pcfg(path: Path) -> PcfgModel:
    """Open a PCFG on one CPU thread, for the sections that read its tables."""
    model = load_model(path, Hardware("cpu", threads=1))
    assert isinstance(model, PcfgModel)
    return model


def _train(config: str, train: str, path: Path) -> None:
    spanwise.train(CONFIGS / f"{config}.toml", {"data.train": train}).save(path)


def name_of(hardware: dict[str, Any]) -> str:
    threads = hardware.get("threads")
    if not threads:
        place = hardware["device"]
    else:
        place = "1 thread" if threads == 1 else f"{threads} threads"
    return f"`{hardware['backend']}`, {place}"
