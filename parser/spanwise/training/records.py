"""What a run saves. Its folder holds all that it takes to check the run or to repeat it."""

import json
import platform
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from spanwise.errors import SpanwiseError
from spanwise.evaluation.scores import Metrics
from spanwise.parsing.config import Config
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import STDIN, PathLike, checksum_of, find_files
from spanwise.support.shipped import MODEL_OF_A_RUN, find_model
from spanwise.support.versions import versions_of
from spanwise.training.config_paths import with_absolute_paths
from spanwise.treebanks.brackets import LocatedTree

CONFIG = "config.toml"
VERSIONS = "versions.json"
CHECKSUMS = "checksums.json"
LOG = "train.log"
HISTORY = "history.jsonl"
PREDICTIONS = {"dev": "predictions.mrg", "test": "test-predictions.mrg"}
MODEL = MODEL_OF_A_RUN
METRICS = "metrics.json"
REPORT = "report.html"
# The metrics are written last, so a folder that has them is finished.
_WRITING_ORDER = (CONFIG, VERSIONS, CHECKSUMS, LOG, HISTORY, *PREDICTIONS.values(), MODEL, METRICS)
_PACKAGES = ("spanwise", "torch", "numpy", "numba")

# The content of each file of a run's folder, by name.
RunRecord = dict[str, bytes]
Checksums = dict[str, dict[str, str]]  # By the use of a file, and then by its path.


class RunFolder:
    """A folder whose files have been checked, and into which a run may be saved.

    Args:
        path: The folder, which need not exist yet.
        inputs: What the run reads.
    """

    def __init__(self, path: Path, inputs: Sequence[PathLike]) -> None:
        self.path = path
        # A run may be repeated in place from its own config.toml, which is then written again.
        self.files = {
            name: OutputFile(path / name, [] if name == CONFIG and is_run(path) else inputs)
            for name in (*_WRITING_ORDER, REPORT)
        }

    def save(self, record: RunRecord) -> None:
        """Write a whole run. Until its last file is written, the folder counts as unfinished."""
        for name in (METRICS, *(self.files.keys() - record.keys())):
            self.files[name].remove()
        for name in filter(record.__contains__, _WRITING_ORDER):
            self.files[name].write(record[name])

    def save_test(self, config: Config, scores: Metrics, predicted: list[LocatedTree]) -> None:
        """Add the scores of `data.test` to a finished run, in place of those of any other set."""
        metrics = read_entry(self.path, METRICS)
        if metrics.pop("test", None):  # They must never stand beside another set's checksums.
            self.files[METRICS].write(_json(metrics))
        settings = read_entry(self.path, CONFIG)
        settings["data"]["test"] = config.data.test
        sums = read_entry(self.path, CHECKSUMS) | {"test": checksums_of(config.data.test)}
        self.files[CONFIG].write(tomli_w.dumps(settings).encode())
        self.files[CHECKSUMS].write(_json(sums))
        self.files[PREDICTIONS["test"]].write(_trees(predicted))
        self.files[METRICS].write(_json(metrics | {"test": scores}))


class RunOutputs(NamedTuple):
    """The files that a run writes, which have been checked against its inputs."""

    model_file: OutputFile | None = None
    folder: RunFolder | None = None
    checkpoint: OutputFile | None = None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep any other run away from these files."""
        log_file = self.folder.files[LOG] if self.folder else None
        with ExitStack() as stack:
            for file in filter(None, (self.model_file, self.checkpoint, log_file)):
                stack.enter_context(file.locked())
            yield

    @property
    def separate_model_file(self) -> OutputFile | None:
        """The model's file, unless that is the folder's, which is saved with the rest."""
        file = self.model_file
        return None if file and self.folder and file.path == self.folder.files[MODEL].path else file

    def finish(self, record: RunRecord) -> None:
        """Save the folder. If the model has been saved, its checkpoint is needed no more."""
        if self.folder:
            self.folder.save(record)
        if self.checkpoint and (self.model_file or self.folder):
            self.checkpoint.remove()


def is_run(folder: Path) -> bool:
    """Say whether a run has been saved in a folder."""
    return (folder / VERSIONS).is_file()


def is_finished(folder: Path) -> bool:
    """Say whether a folder holds the whole record of a run."""
    return (folder / METRICS).exists()


def checksums(config: Config) -> Checksums:
    """Return the SHA-256 of each data file that a run reads."""
    # A model that is fine-tuned holds its word vectors already.
    vectors = [config.encoder.vectors] if config.encoder.vectors and not config.model.init else []
    groups = {"train": config.data.train, "dev": config.data.dev, "vectors": vectors}
    if config.data.test:
        groups["test"] = config.data.test
    if config.data.soft_targets:
        groups["soft_targets"] = config.data.soft_targets
    if config.model.init:
        groups["init"] = [str(find_model(config.model.init))]
    return {name: checksums_of(paths) for name, paths in groups.items()}


def checksums_of(paths: Sequence[PathLike]) -> dict[str, str]:
    """Return the SHA-256 of each file that some paths stand for."""
    files = find_files(paths)
    for file in files:
        if file == STDIN or not Path(file).is_file():
            cause = "a recorded run reads its data twice, so it needs real files"
            raise SpanwiseError(f"{file}: {cause}")
    return {file: checksum_of(file) for file in files}


def was_scored_on(folder: Path, split: str, sums: dict[str, str]) -> bool:
    """Say whether the files with these `checksums_of` are a run's "dev" or "test" set, in order."""
    recorded = read_entry(folder, CHECKSUMS).get(split, {})
    is_scored = bool(read_entry(folder, METRICS).get(split))
    return is_scored and [*recorded.values()] == [*sums.values()]


def record_of(
    config: Config, sums: Checksums, metrics: Metrics, predicted: dict[str, list[LocatedTree]]
) -> RunRecord:
    """Return the files that describe a run. `sums` are the `checksums` from before it began."""
    versions = versions_of(_PACKAGES)
    resolved = with_absolute_paths(config).model_dump(exclude_none=True)
    return {
        CONFIG: tomli_w.dumps(resolved).encode(),
        VERSIONS: _json(versions | {"platform": platform.platform()}),
        CHECKSUMS: _json(sums),
        **{PREDICTIONS[split]: _trees(trees) for split, trees in predicted.items()},
        METRICS: _json(metrics),
    }


def read_record(folder: Path) -> RunRecord:
    """Read back what `RunFolder.save` has written."""
    return {own: (folder / own).read_bytes() for own in _WRITING_ORDER if (folder / own).exists()}


def read_entry(folder: Path, name: str) -> dict[str, Any]:
    """Read one of a run's files of JSON or TOML."""
    with explaining_damage(folder / name):
        text = (folder / name).read_text("utf-8")
        return {**(tomllib.loads(text) if name == CONFIG else json.loads(text))}


@contextmanager
def explaining_damage(file: Path) -> Iterator[None]:
    """Name the file of a run that cannot be read, and say how to get it back."""
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError) as error:
        state = "missing" if isinstance(error, FileNotFoundError) else "damaged"
        raise SpanwiseError(f"{file}: {state}; remove the run's folder to train it again") from None


def _json(value: Any) -> bytes:
    return (json.dumps(value, indent=2, ensure_ascii=False) + "\n").encode()


def _trees(trees: list[LocatedTree]) -> bytes:
    return "".join(f"{located.tree}\n" for located in trees).encode()
