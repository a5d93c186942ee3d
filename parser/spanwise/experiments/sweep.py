"""A grid of runs from one config."""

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
from spanwise.experiments.config_file import read_grid
from spanwise.experiments.records import (
    METRICS,
    RunRecord,
    checksums,
    recorded_run,
    with_absolute_paths,
)
from spanwise.experiments.run import read_run_config
from spanwise.parsing.config import Config
from spanwise.support.files import PathLike, check_writable, find_files

log = logging.getLogger(__name__)

_MOST_RUNS = 10_000
_LONGEST_NAME = 100


class Run(NamedTuple):
    point: dict[str, Any]
    config: Config
    folder: Path  # Its name ends in a hash of the config and the data, so no other run takes it.


def plan(path: PathLike, overrides: dict[str, Any], out: Path) -> list[Run]:
    """Every config is checked before any run starts. An override fixes an axis of the grid."""
    grid = read_grid(path)
    grid = {key: [overrides[key]] if key in overrides else own for key, own in grid.items()}
    if (size := math.prod(map(len, grid.values()))) > _MOST_RUNS:
        raise SpanwiseError(f"{path}: the grid has {size:,} runs, and the limit is {_MOST_RUNS:,}")
    runs = []
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        try:
            config = with_absolute_paths(read_run_config(path, overrides | point, sweeping=True))
        except SpanwiseError as error:
            raise SpanwiseError(f"{path}: at {point}: {error}") from None
        if not config.data.dev:
            raise SpanwiseError(f"{path}: a sweep compares dev scores; give --dev, or set data.dev")
        name = "_".join(f"{key.rpartition('.')[2]}={value}" for key, value in point.items())
        name = re.sub(r"[^\w.=-]+", "-", name)[:_LONGEST_NAME]
        runs.append(Run(point, config, out / f"{name}_{_identity(config)}"))
    check_writable(runs[0].folder / METRICS)
    return runs


def sweep(runs: list[Run], hardware: Hardware, scheduler: str | None) -> str:
    """Do the runs that are not finished, and give a Markdown table of them all."""
    waiting = [run for run in runs if not (run.folder / METRICS).exists()]
    log.info("%d of %d runs are finished already", len(runs) - len(waiting), len(runs))
    for run, record in _records(waiting, hardware, scheduler):
        record.save(run.folder)
        (run.folder / "checkpoint").unlink(missing_ok=True)
        log.info("finished %s", run.folder)
    rows = []
    for run in runs:
        try:
            metrics = json.loads((run.folder / METRICS).read_bytes())
            dev, seconds = metrics["dev"], metrics["training_seconds"]
            scores = dev["precision"], dev["recall"], dev["f1"], dev.get("short", {}).get("f1")
        except (ValueError, LookupError, TypeError):
            raise SpanwiseError(
                f"{run.folder / METRICS}: damaged; remove it to run again"
            ) from None
        rows.append([*map(str, run.point.values()), *scores, round(seconds)])
    headers = [*runs[0].point, "Precision", "Recall", "F1", "F1, up to 40 words", "Training, s"]
    return tabulate(rows, headers, "github", ".2f", disable_numparse=[*range(len(runs[0].point))])


def _records(
    runs: list[Run], hardware: Hardware, scheduler: str | None
) -> Iterator[tuple[Run, RunRecord]]:
    if scheduler is None:
        for run in runs:
            yield run, recorded_run(run.config, hardware, run.folder / "checkpoint")
    elif runs:
        from spanwise.experiments.cluster import as_finished

        tasks = [(run, hardware) for run in runs]
        yield from (
            (runs[index], record) for index, record in as_finished(scheduler, _remote, tasks)
        )


def _remote(run: Run, hardware: Hardware) -> RunRecord:
    if not run.folder.name.endswith(_identity(run.config)):
        raise SpanwiseError(f"{run.config.data.train[0]}: a worker's data differs from yours")
    return recorded_run(run.config, hardware)


def _identity(config: Config) -> str:
    """Defaults are left out, so that a release with a new key does not repeat finished runs."""
    paths: Any = {"data": {"train", "dev"}, "encoder": {"vectors"}}
    settings = config.model_dump(exclude=paths, exclude_defaults=True)
    sums = checksums(config)
    data = [[sums["train"][file] for file in find_files(config.data.train)]]  # With its repeats.
    data += [[*sums[group].values()] for group in ("dev", "vectors")]
    return hashlib.sha256(json.dumps([settings, data], sort_keys=True).encode()).hexdigest()[:10]
