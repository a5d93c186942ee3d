"""A run's folder: all that it takes to check the run, or to repeat it."""

import hashlib
import json
import platform
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.evaluation.scores import Metrics
from spanwise.experiments.run import read_dev, score_dev, train_parser
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import model_bytes
from spanwise.support.files import STDIN, find_files, replace_file

METRICS = "metrics.json"  # Written last: a folder that has it is finished.
MODEL = "model.model"
_PACKAGES = ("spanwise", "torch", "numpy", "numba")


class RunRecord(NamedTuple):
    files: dict[str, bytes]

    def save(self, folder: Path) -> None:
        (folder / METRICS).unlink(missing_ok=True)
        for name in sorted(self.files, key=METRICS.__eq__):
            replace_file(folder / name, self.files[name])


def checksums(config: Config) -> dict[str, dict[str, str]]:
    """The SHA-256 of each file that a run reads."""
    vectors = [config.encoder.vectors] if config.encoder.vectors else []
    groups = {"train": config.data.train, "dev": config.data.dev, "vectors": vectors}
    return {name: {f: _sha256(f) for f in find_files(paths)} for name, paths in groups.items()}


def with_absolute_paths(config: Config) -> Config:
    def absolute(path: str) -> str:
        return str(Path(path).expanduser().absolute())

    values = config.model_dump()
    for split in ("train", "dev"):
        values["data"][split] = list(map(absolute, values["data"][split]))
    for key in ("vectors", "transformer"):
        if (path := values["encoder"][key]) and Path(absolute(path)).exists():
            values["encoder"][key] = absolute(path)
    return Config.checked(values)


def recorded_run(config: Config, hardware: Hardware, checkpoint: Path | None = None) -> RunRecord:
    sums, gold, began = checksums(config), read_dev(config), time.perf_counter()
    parser = train_parser(config, gold, hardware, checkpoint)
    metrics: Metrics = {"training_seconds": round(time.perf_counter() - began, 1)}
    scores, predicted = score_dev(parser, gold) if gold else (None, [])
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    resolved = with_absolute_paths(parser._config).model_dump(exclude_none=True)
    return RunRecord(
        {
            "config.toml": tomli_w.dumps(resolved).encode(),
            "versions.json": _json(versions | {"platform": platform.platform()}),
            "checksums.json": _json(sums),
            "predictions.mrg": "".join(f"{found.tree}\n" for found in predicted).encode(),
            MODEL: model_bytes(parser._parts()),
            METRICS: _json(metrics | {"dev": scores}),
        }
    )


def _json(value: Any) -> bytes:
    return (json.dumps(value, indent=2, ensure_ascii=False) + "\n").encode()


def _sha256(file: str) -> str:
    if file == STDIN or not Path(file).is_file():
        raise SpanwiseError(f"{file}: a recorded run reads its data twice, so it needs real files")
    with Path(file).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
