"""A sweep: one run for each point in the grid of a config's [sweep] table."""

import hashlib
import json
import logging
import math
import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from tabulate import tabulate

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.parsing.config import Config
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import PathLike, find_files
from spanwise.training.config_file import read_config_file
from spanwise.training.records import (
    METRICS,
    RunFolder,
    RunOutputs,
    RunRecord,
    checksums,
    record_of,
    with_absolute_paths,
)
from spanwise.training.run import carry_out, inputs_of_run

log = logging.getLogger(__name__)

_MAX_RUNS = 10_000
_MAX_NAME_LENGTH = 100
_IDENTITY_LENGTH = 10
_SCORE_HEADERS = ["Precision", "Recall", "F1", "F1, up to 40 words", "Training, s"]


class Run(NamedTuple):
    """One point of the grid."""

    point: dict[str, Any]
    config: Config
    folder: Path  # Its name ends in a hash of the config and the data, so no other run shares it.
    inputs: list[PathLike]


def plan(
    path: PathLike, overrides: dict[str, Any], out: Path, trust_code: bool = False
) -> list[Run]:
    """List the runs of a sweep, and check all their configs. An override fixes one axis."""
    file = read_config_file(path, is_sweep=True)._replace(trusts_code=trust_code)
    grid = {
        key: [overrides[key]] if key in overrides else choices for key, choices in file.grid.items()
    }
    size = math.prod(map(len, grid.values()))
    if size > _MAX_RUNS:
        raise SpanwiseError(f"{path}: the grid has {size:,} runs, and the limit is {_MAX_RUNS:,}")
    runs = []
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        try:
            config = with_absolute_paths(file.run_config(overrides | point))
        except SpanwiseError as error:
            raise SpanwiseError(f"{path}: at {point}: {error}") from None
        if not config.data.dev:
            raise SpanwiseError(f"{path}: a sweep compares dev scores; give --dev, or set data.dev")
        name = "_".join(f"{key.rpartition('.')[2]}={value}" for key, value in point.items())
        name = re.sub(r"[^\w.=-]+", "-", name)[:_MAX_NAME_LENGTH]
        folder = out / f"{name}_{_identity(config)}"
        runs.append(Run(point, config, folder, inputs_of_run(file, config)))
    return runs


def sweep(runs: list[Run], hardware: Hardware, scheduler: str | None) -> str:
    """Do the runs that are not finished, and return a Markdown table of all the runs."""
    waiting = [run for run in runs if not (run.folder / METRICS).exists()]
    outputs = [
        RunOutputs(None, RunFolder(folder, inputs), OutputFile(folder / "checkpoint", inputs))
        for _, _, folder, inputs in waiting
    ]
    log.info("%d of %d runs are finished already", len(runs) - len(waiting), len(runs))
    # This lock refuses the same sweep. Those of the runs refuse another that shares some of them.
    with OutputFile(runs[0].folder / "sweep", []).locked():
        for index in _finished(waiting, outputs, hardware, scheduler):
            log.info("finished %s", waiting[index].folder)
    keys = list(runs[0].point)
    rows = [_table_row(run) for run in runs]
    key_columns = list(range(len(keys)))
    return tabulate(rows, [*keys, *_SCORE_HEADERS], "github", ".2f", disable_numparse=key_columns)


def _finished(
    runs: list[Run], outputs: list[RunOutputs], hardware: Hardware, scheduler: str | None
) -> Iterator[int]:
    """Carry out the runs, here or on a cluster, and yield each one's index once it is saved."""
    if scheduler is None:
        for index, run in enumerate(runs):
            carry_out(run.config, hardware, outputs[index])
            yield index
    elif runs:
        from spanwise.jobs.cluster import as_finished

        tasks = [(run, hardware) for run in runs]
        for index, record in as_finished(scheduler, _run_on_worker, tasks):
            outputs[index].finish(record)
            yield index


def _run_on_worker(run: Run, hardware: Hardware) -> RunRecord:
    from spanwise.jobs.worker_hardware import hardware_of_worker

    if not run.folder.name.endswith(_identity(run.config)):
        raise SpanwiseError(f"{run.config.data.train[0]}: a worker's data differs from yours")
    sums = checksums(run.config)
    outcome = carry_out(run.config, hardware_of_worker(hardware, run.config), RunOutputs())
    return record_of(outcome, sums)


def _table_row(run: Run) -> list[Any]:
    try:
        metrics = json.loads((run.folder / METRICS).read_bytes())
        dev = metrics["dev"]
        scores = [None] * 4  # A dev set of plain text has none.
        if dev is not None:
            scores = [dev["precision"], dev["recall"], dev["f1"], dev.get("short", {}).get("f1")]
        return [*map(str, run.point.values()), *scores, round(metrics["training_seconds"])]
    except (ValueError, LookupError, TypeError):
        raise SpanwiseError(f"{run.folder / METRICS}: damaged; remove it to run again") from None


def _identity(config: Config) -> str:
    """Hash a run's settings and the contents of its data.

    Default values are left out, so that a release with a new key does not repeat finished runs.
    """
    paths: Any = {"data": {"train", "dev"}, "encoder": {"vectors"}, "model": {"init"}}
    settings = config.model_dump(exclude=paths, exclude_defaults=True)
    sums = checksums(config)
    train = [sums["train"][file] for file in find_files(config.data.train)]  # With any repeats.
    data = [train, list(sums["dev"].values()), list(sums["vectors"].values())]
    if "init" in sums:
        data.append(list(sums["init"].values()))
    digest = hashlib.sha256(json.dumps([settings, data], sort_keys=True).encode())
    return digest.hexdigest()[:_IDENTITY_LENGTH]
