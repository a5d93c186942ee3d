"""What a run saves. Its folder holds all that it takes to check the run or to repeat it."""

import json
import platform
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from spanwise.errors import SpanwiseError
from spanwise.evaluation.scores import Metrics
from spanwise.parsing.config import Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import model_bytes
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import STDIN, PathLike, checksum_of, find_files
from spanwise.support.shipped import MODEL_OF_A_RUN, find_model
from spanwise.treebanks.brackets import LocatedTree

CONFIG = "config.toml"
VERSIONS = "versions.json"
CHECKSUMS = "checksums.json"
PREDICTIONS = "predictions.mrg"
MODEL = MODEL_OF_A_RUN
METRICS = "metrics.json"
# The metrics are written last, so a folder that has them is finished.
_WRITING_ORDER = (CONFIG, VERSIONS, CHECKSUMS, PREDICTIONS, MODEL, METRICS)
_PACKAGES = ("spanwise", "torch", "numpy", "numba")


# The content of each file of a run's folder, by name.
RunRecord = dict[str, bytes]


class Outcome(NamedTuple):
    """A trained model, with its scores and its predictions if it was scored on a dev set."""

    model: Model
    training_seconds: float
    scores: Metrics | None
    predicted: list[LocatedTree]


class RunFolder:
    """A folder whose files have been checked, and into which a run may be saved.

    Args:
        path: The folder, which need not exist yet.
        inputs: What the run reads.
    """

    def __init__(self, path: Path, inputs: Sequence[PathLike]) -> None:
        # A run may be repeated in place from its own config.toml, which is then written again.
        holds_a_run = (path / VERSIONS).is_file()
        self.files = {
            name: OutputFile(path / name, [] if name == CONFIG and holds_a_run else inputs)
            for name in _WRITING_ORDER
        }

    def save(self, record: RunRecord) -> None:
        """Write every file. Until the last is written, the folder counts as unfinished."""
        self.files[METRICS].remove()
        for name, file in self.files.items():
            file.write(record[name])


class RunOutputs(NamedTuple):
    """The files that a run writes, which have been checked against its inputs."""

    model_file: OutputFile | None = None
    folder: RunFolder | None = None
    checkpoint: OutputFile | None = None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep any other run away from these files."""
        with ExitStack() as stack:
            for file in filter(None, (self.model_file, self.checkpoint)):
                stack.enter_context(file.locked())
            yield

    def save_model(self, model: Model) -> None:
        """Write the model's file, unless that is the folder's, which is saved with the rest."""
        file = self.model_file
        if file and not (self.folder and file.path == self.folder.files[MODEL].path):
            file.write(model_bytes(model.to_parts()))

    def finish(self, record: RunRecord | None) -> None:
        """Save the folder. If the model has been saved, its checkpoint is needed no more."""
        if self.folder and record:
            self.folder.save(record)
        if self.checkpoint and (self.model_file or self.folder):
            self.checkpoint.remove()


def checksums(config: Config) -> dict[str, dict[str, str]]:
    """Return the SHA-256 of each data file that a run reads."""
    # A model that is fine-tuned holds its word vectors already.
    vectors = [config.encoder.vectors] if config.encoder.vectors and not config.model.init else []
    groups = {"train": config.data.train, "dev": config.data.dev, "vectors": vectors}
    if config.data.soft_targets:
        groups["soft_targets"] = config.data.soft_targets
    if config.model.init:
        groups["init"] = [str(find_model(config.model.init))]
    return {name: {f: _sha256(f) for f in find_files(paths)} for name, paths in groups.items()}


def with_absolute_paths(config: Config) -> Config:
    """Return the config with paths that hold whatever the current folder is."""

    def absolute(path: str) -> str:
        return str(Path(path).expanduser().absolute())

    values = config.model_dump()
    for key in ("train", "dev", "soft_targets"):
        values["data"][key] = list(map(absolute, values["data"][key]))
    for key in ("vectors", "transformer"):
        if (path := values["encoder"][key]) and Path(absolute(path)).exists():
            values["encoder"][key] = absolute(path)
    if config.model.init and Path(config.model.init).exists():
        values["model"]["init"] = absolute(config.model.init)
    return Config.checked(values)


def record_of(outcome: Outcome, sums: dict[str, dict[str, str]]) -> RunRecord:
    """Return the files of a run's folder. `sums` are the `checksums` from before it began."""
    model, seconds, scores, predicted = outcome
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    resolved = with_absolute_paths(model.config).model_dump(exclude_none=True)
    return {
        CONFIG: tomli_w.dumps(resolved).encode(),
        VERSIONS: _json(versions | {"platform": platform.platform()}),
        CHECKSUMS: _json(sums),
        PREDICTIONS: "".join(f"{found.tree}\n" for found in predicted).encode(),
        MODEL: model_bytes(model.to_parts()),
        METRICS: _json({"training_seconds": round(seconds, 1), "dev": scores}),
    }


def _json(value: Any) -> bytes:
    return (json.dumps(value, indent=2, ensure_ascii=False) + "\n").encode()


def _sha256(file: str) -> str:
    if file == STDIN or not Path(file).is_file():
        raise SpanwiseError(f"{file}: a recorded run reads its data twice, so it needs real files")
    return checksum_of(file)
