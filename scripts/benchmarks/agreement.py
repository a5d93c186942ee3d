"""Whether a device gives the CPU's trees, and how fast it is, with the shipped models."""

import platform
from functools import partial
from importlib.metadata import version
from typing import Any

import click
import torch

import spanwise
from benchmarks.device_costs import SHIPPED
from benchmarks.measure import median_seconds, show
from benchmarks.setting import Setting, name_of
from spanwise.parsing.model_file import read_config
from spanwise.support.shipped import find_model

# Devices round differently, so two trees whose scores are this close may change places.
_SCORE_TOLERANCE = 1e-2
# A candidate that lies right at the floor may be kept by only one of two devices.
_SHARE_AT_THE_FLOOR = 0.005
_SECONDS = 2.0


def agreement(setting: Setting) -> None:
    """Compare each backend of the device with the CPU. Fail if the scores differ."""
    sentences = setting.sentences
    others = setting.accelerated() or [{"device": "cpu", "backend": "torch"}]
    rows: list[list[Any]] = []
    wrong = 0
    for model in SHIPPED:
        cpu = spanwise.load(model, device="cpu")
        # A span model prunes alike on every backend, but a PCFG prunes only on the CPU's.
        prunes_alike = read_config(find_model(model))["model"]["kind"] == "span"
        expected = cpu.parse(sentences, exact=not prunes_alike)
        excused = int(_SHARE_AT_THE_FLOOR * len(sentences)) if prunes_alike else 0
        cpu_rate, _ = _rate(cpu, sentences)
        rows.append([model, "`cpu`, all cores", "", "", cpu_rate, 1.0])
        for hardware in others:
            rate, found = _rate(spanwise.load(model, **hardware), sentences)
            pairs = list(zip(found, expected, strict=True))
            same = sum(own.tree == other.tree for own, other in pairs)
            gaps = [
                abs(own.score - other.score) for own, other in pairs if own.score != other.score
            ]
            too_far = sum(not gap <= _SCORE_TOLERANCE for gap in gaps)
            wrong += too_far if too_far > excused else 0
            largest = f"{max(gaps, default=0):.1e}"
            rows.append([model, name_of(hardware), same, largest, rate, rate / cpu_rate])
    headers = [
        "Model",
        "Backend",
        "Same trees",
        "Largest score gap",
        "Sentences/s",
        "Times the CPU",
    ]
    show(f"Agreement with the CPU, {len(sentences)} sentences", headers, rows)
    print(f"\n{_machine(setting.device)}")
    if wrong:
        raise click.ClickException(f"{wrong} score(s) are over {_SCORE_TOLERANCE} from the CPU's")


def _rate(
    parser: spanwise.Parser, sentences: list[list[str]]
) -> tuple[float, list[spanwise.Result]]:
    parser.parse(sentences)  # This compiles the kernels, and puts the tables on the device.
    seconds, results = median_seconds(partial(parser.parse, sentences), _SECONDS)
    return len(sentences) / seconds, results


def _machine(device: str) -> str:
    packages = ["spanwise", "torch"]
    name = device
    if device.startswith("cuda"):
        packages.append("triton")
        name = f"{torch.cuda.get_device_name(device)}, CUDA {torch.version.cuda}"
    return f"{name}; {platform.platform()}; " + ", ".join(
        f"{own} {version(own)}" for own in packages
    )
