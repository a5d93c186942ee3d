"""What gpu_report.py tells a stage, and how the stage reports back."""

import json
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

REPO = Path(__file__).resolve().parents[2]
_SETTING = json.loads(os.environ["SPANWISE_REPORT"])
DEVICE: str = _SETTING["device"]
OUT = Path(_SETTING["out"])
GIVEN_TEXT: str | None = _SETTING["text"]
IS_REHEARSAL: bool = _SETTING["is_rehearsal"]  # Every piece of work is then as small as can be.
TEXT = OUT / "stages/text.txt"  # A sentence a line.
TREES = OUT / "stages/trees.mrg"  # What `english` makes of those.
ENOUGH_SECONDS = 0.0 if IS_REHEARSAL else 0.7


def report_fact(fact: str) -> None:
    _write({"fact": fact})


def report_rate(what: str, unit: str, on_device: float | None, on_cpu: float | None) -> None:
    _write({"what": what, "unit": unit, "device": on_device, "cpu": on_cpu})


def seconds_of(work: Callable[[], Any]) -> float:
    """Time one call, up to the end of all that it has queued on the device."""
    began = time.perf_counter()
    work()
    if DEVICE == "mps":
        torch.mps.synchronize()
    else:
        torch.cuda.synchronize(DEVICE)
    return time.perf_counter() - began


def typical_seconds(work: Callable[[], Any]) -> float:
    """Return the median of a few calls."""
    times = [seconds_of(work)]
    while sum(times) < ENOUGH_SECONDS:
        times.append(seconds_of(work))
    return statistics.median(times)


def _write(row: dict[str, Any]) -> None:
    with Path(os.environ["SPANWISE_REPORT_ROWS"]).open("a", encoding="utf-8") as rows:
        print(json.dumps(row), file=rows)
