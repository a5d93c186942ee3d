"""A sweep: training several systems with several seeds each, and the table of their results."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import ignores, load_model
from spanwise.parsing.config import Config
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import PathLike, checksum_of
from spanwise.training import records
from spanwise.training.config_file import plain_values
from spanwise.training.fine_tuning import encoder_folder_of
from spanwise.training.records import RunFolder, RunOutputs, RunRecord, is_finished
from spanwise.training.reports.page import report_page, write_run_report
from spanwise.training.reports.results import SystemResults, reported_split, unit_of
from spanwise.training.reports.rows import Row, rows_of
from spanwise.training.run import carry_out, warn_of_overlap
from spanwise.training.scoring import has_scores, read_held_out, score_dev
from spanwise.training.sweep_plan import Run, System, identity_of, plan, system_named
from spanwise.treebanks.brackets import LocatedTree

log = logging.getLogger(__name__)


def sweep(
    configs: PathLike | Sequence[PathLike],
    overrides: Mapping[str, Any] | None = None,
    *,
    seeds: int = 1,
    against: str | None = None,
    out: PathLike | None = None,
    scheduler: str | None = None,
    device: str = "auto",
    backend: str = "auto",
    threads: int | None = None,
    trust_code: bool = False,
) -> list[Row]:
    """Train and score some configs, as `spanwise sweep` does. Finished runs are not repeated.

    Args:
        configs: TOML files, or names of shipped configs. Each is one system, or if it has a [sweep]
            table, one for each point of that grid.
        overrides: Values that replace those of every config, by dotted key, such as
            `{"data.train": "my/train", "data.test": "my/test"}`. The data must be in files.
        seeds: How many times to train each system that depends on its seed.
        against: The name of a system, against which to test each of the others.
        out: The folder of the runs and of report.html. By default it is under runs/, and has the
            name of the one config, or else is called sweep.
        scheduler: The address of a Dask cluster to train on.
        device: As for `load`.
        backend: As for `load`.
        threads: As for `load`.
        trust_code: As for `train`.

    Returns:
        A flat dict for each system, which `pandas.DataFrame` takes as it is. Its keys include
        "system", "dev_f1", "dev_f1_sd" and "runs", which lists its folders.

    Examples:
        >>> data = {"data.train": "data/sample/train.mrg", "data.dev": "data/sample/dev.mrg"}
        >>> rows = spanwise.sweep(["pcfg-bare", "pcfg-parents"], data, out="runs/grammars")
        >>> [row["system"] for row in rows]
        ['pcfg-bare', 'pcfg-parents']
    """
    hardware = Hardware(device, backend, threads)
    paths = [configs] if isinstance(configs, str | os.PathLike) else list(configs)
    folder = Path(out or Path("runs") / (Path(paths[0]).stem if len(paths) == 1 else "sweep"))
    systems = plan(paths, plain_values(overrides or {}), seeds, folder, trust_code)
    baseline = None if against is None else system_named(against, systems)
    runs = list({run.folder: run for system in systems for run in system.runs}.values())
    page = OutputFile(folder / records.REPORT, {path for run in runs for path in run.inputs})
    gold = _GoldSets()
    for run in runs:  # A fault in a test set should not wait for the end of training.
        gold.of(run.config)
    # This lock refuses the same sweep. Those of the runs refuse another that shares some of them.
    with OutputFile(runs[0].folder / "sweep", []).locked():
        waiting = [run for run in runs if not is_finished(run.folder)]
        log.info("%d of %d runs are finished already", len(runs) - len(waiting), len(runs))
        for number, run in enumerate(_finished(waiting, hardware, scheduler), 1):
            log.info("finished %s (%d of %d)", run.folder, number, len(waiting))
        results = [_results_of(system, gold, hardware) for system in systems]
        rows = rows_of(results, None if baseline is None else results[baseline])
        page.write(
            report_page(f"Results of {len(runs)} run(s) in {folder.resolve().name}", results, rows)
        )
    _warn_of_misleading_rows(results, rows)
    log.info("the report is %s", page.name)
    return rows


class _GoldSets:
    """Reads each set that systems are judged on once, however many of them share it."""

    def __init__(self) -> None:
        self._trees: dict[str, list[LocatedTree]] = {}

    def of(self, config: Config) -> list[LocatedTree]:
        paths = config.value_of(f"data.{reported_split(config)}")
        key = repr((paths, config.cleaning, config.data.reading, config.text, unit_of(config)))
        if key not in self._trees:
            trees = read_held_out(paths, config)
            self._trees[key] = trees if has_scores(trees, config) else []
        return self._trees[key]


def _outputs_in(folder: Path, inputs: list[PathLike]) -> RunOutputs:
    return RunOutputs(None, RunFolder(folder, inputs), OutputFile(folder / "checkpoint", inputs))


def _finished(runs: list[Run], hardware: Hardware, scheduler: str | None) -> Iterator[Run]:
    """Carry out the runs, here or on a cluster, and yield each one once it is saved."""
    outputs = [_outputs_in(run.folder, run.inputs) for run in runs]
    if scheduler is None:
        for run, own in zip(runs, outputs, strict=True):
            carry_out(run.config, hardware, own)
            yield run
    elif runs:
        from spanwise.jobs.cluster import as_finished

        for run in runs:  # A worker that finds the folder shares this machine's disk.
            run.folder.mkdir(parents=True, exist_ok=True)
        tasks = [(run._replace(folder=run.folder.absolute()), hardware) for run in runs]
        for index, record in as_finished(scheduler, _run_on_worker, tasks):
            if not is_finished(runs[index].folder):
                outputs[index].finish(record)
            yield runs[index]


def _run_on_worker(run: Run, hardware: Hardware) -> RunRecord:
    """Carry out a run in its own folder, where it can resume, or else in a temporary one."""
    from spanwise.jobs.worker_hardware import hardware_of_worker

    if not run.folder.name.endswith(identity_of(run.config)):
        raise SpanwiseError(f"{run.config.data.train[0]}: a worker's data differs from yours")
    with ExitStack() as stack:
        folder = run.folder
        if not os.access(folder, os.W_OK):
            folder = Path(stack.enter_context(TemporaryDirectory()))
        # Dask cannot stop a task, so that of a sweep which was cut off may still be at work here.
        stack.enter_context(OutputFile(folder / "worker", []).locked(waits=True))
        if not is_finished(folder):
            own_hardware = hardware_of_worker(hardware, run.config)
            carry_out(run.config, own_hardware, _outputs_in(folder, run.inputs))
        return records.read_record(folder)


def _results_of(system: System, gold: _GoldSets, hardware: Hardware) -> SystemResults:
    """Read a system's runs. One that was finished without this test set is first scored on it."""
    config = system.runs[0].config
    trees = gold.of(config)
    test_sums = records.checksums_of(config.data.test)
    for run in system.runs:
        folder = RunFolder(run.folder, run.inputs)
        lacks_test = (
            test_sums and trees and not records.was_scored_on(run.folder, "test", test_sums)
        )
        if lacks_test:
            log.info("scoring %s on the test set", run.folder)
            warn_of_overlap(config, "test")
            encoder, names_code = encoder_folder_of(config), bool(config.own_modules)
            model = load_model(run.folder, hardware, None, encoder, names_code)
            folder.save_test(config, *score_dev(model, trees))
        if lacks_test or not folder.files[records.REPORT].path.exists():
            write_run_report(folder, config, {reported_split(config): trees})
    folders = [run.folder for run in system.runs]
    return SystemResults(system.config_name, system.point, config, folders, trees)


def _warn_of_misleading_rows(systems: list[SystemResults], rows: list[Row]) -> None:
    """Warn of rows that are cut short, are scored on different data, or repeat another."""
    for system, row in zip(systems, rows, strict=True):
        if row["cut_short"]:
            message = "%s was cut short by training.minutes; to train it fully, leave that key out"
            log.warning(message, system.name)
    sets = {tuple(own.config.value_of(f"data.{own.split}")) for own in systems}
    if len(sets) > 1:
        log.warning("the systems are scored on different sets; to share one, give --dev or --test")
    alike = defaultdict(list)
    for system in systems:
        # A key of a table that the kind never reads has had its warning before the training.
        if system.gold and not any(ignores(system.config, key) for key in system.point):
            file = records.PREDICTIONS[system.split]
            sums = tuple(checksum_of(folder / file) for folder in system.folders)
            alike[system.config_name, sums].append(system.name)
    for first, *others in alike.values():
        if others:
            message = "%s gave the very same trees as %s, so that change may have no effect"
            log.warning(message, "; ".join(others), first)
