"""Comparing two systems, each of which may be trees, a model, or the folders of several runs."""

import logging
import os
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.evaluation.bootstrap import bracket_counts, significance
from spanwise.evaluation.parseval import as_located, compare_all, is_path
from spanwise.evaluation.scores import Metrics
from spanwise.kinds.loading import check_config, load_model
from spanwise.languages.defaults import DEFAULT_SCORING
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import read_config
from spanwise.parsing.query import Query
from spanwise.support.arrays import Array
from spanwise.support.files.reading import PathLike
from spanwise.support.hub import is_on_hub
from spanwise.support.shipped import find_model, shipped_models
from spanwise.training import records
from spanwise.training.reports.results import BRACKETS, is_random, unit_of
from spanwise.training.scoring import predict
from spanwise.treebanks.brackets import LocatedTree

log = logging.getLogger(__name__)


class Source(NamedTuple):
    """Where the predictions come from that a user has named."""

    path: str
    is_model: bool  # Otherwise it holds trees.
    config: Config | None = None  # That of the model or the run, if it is one.


def compare(
    gold: Iterable[Any] | PathLike,
    first: Sequence[Any] | PathLike,
    second: Sequence[Any] | PathLike,
) -> Metrics:
    """Test whether two systems differ in labeled F1, beyond the chance of sentences and of seeds.

    Args:
        gold: The correct trees, as for `evaluate`.
        first: A list with an entry for each seed of one system. An entry is a run's folder, a
            model, a file of predicted trees, or a list of such trees. A single path stands for a
            system of one run. The "runs" of a row of `sweep` are such a list.
        second: The same for the other system.

    Returns:
        A dict with the two mean scores as "f1" and "other_f1", their "difference", its 95%
        "interval", and a two-sided "p_value".

    Examples:
        >>> found = spanwise.compare("data/sample/dev.mrg", "english-pcfg", "data/sample/dev.mrg")
        >>> round(found["difference"], 2), found["p_value"] < 0.05
        (-0.92, False)
    """
    expected = as_located(gold, "gold")
    gold_path = str(gold) if is_path(gold) else None

    def counts_of(run: Any, name: str, is_alone: bool) -> Array:
        if is_path(run):
            source = source_of(str(run), gold_path)
            predicted = _trees_of(source, expected)
            if is_alone:
                warn_of_one_seed([source.config])
        else:
            predicted = as_located(run, name)
        if len(predicted) == 1 < len(expected):
            raise SpanwiseError(f"{name} should list runs; for one run's trees, give [trees]")
        return bracket_counts(compare_all(expected, predicted, DEFAULT_SCORING))

    counts = []
    for name, system in (("first", first), ("second", second)):
        runs = [system] if isinstance(system, str | os.PathLike) else list(system)
        if not runs:
            raise SpanwiseError(f"{name} lists no run")
        counts.append([counts_of(run, name, len(runs) == 1) for run in runs])
    found = significance(*counts)
    return {"f1": found["other_f1"] + found["difference"], **found}


def source_of(name: str, gold: str | None) -> Source:
    """See what a name stands for.

    A run's folder stands for its saved predictions if it was scored on the files of `gold`, and
    otherwise for its model.
    """
    path = Path(name)
    is_shipped = not path.exists() and name in shipped_models()
    if is_shipped or is_on_hub(name) or (path.is_file() and zipfile.is_zipfile(path)):
        return Source(name, True, check_config(read_config(find_model(name))))
    if records.is_run(path) and records.is_finished(path):
        config = check_config(records.read_entry(path, records.CONFIG))
        split = _split_with(gold, path)
        if not split and (path / records.MODEL).exists():
            return Source(name, True, config)
        return Source(str(path / records.PREDICTIONS[split or "dev"]), False, config)
    if records.is_run(path) or (path / records.LOG).is_file():
        raise SpanwiseError(f"{name}: this run is not finished; run its command again")
    if runs := sorted(filter(records.is_run, path.glob("*/"))):
        raise SpanwiseError(
            f"{name}: this is the folder of a sweep, with {len(runs)} run(s); name one, such as "
            f"{runs[0]}, or score them all by giving --test to the same sweep"
        )
    return Source(name, False)


def warn_of_one_seed(configs: Iterable[Config | None]) -> None:
    """Warn that a test of single runs says nothing of configs whose models vary with the seed."""
    if any(config and is_random(config) for config in configs):
        log.warning(
            "this p-value is for these very models, and two seeds of one config can differ as "
            "much; to compare configs, use several seeds, as in: sweep A B --seeds 3 --against A"
        )


def _split_with(gold: str | None, folder: Path) -> str | None:
    """Return which of a run's sets has the contents of `gold`, if either has."""
    if gold is None:
        return None
    try:
        sums = records.checksums_of([gold])
    except SpanwiseError:  # A pipe can be read only once. Its reader will report any other fault.
        return None
    splits = (split for split in records.PREDICTIONS if records.was_scored_on(folder, split, sums))
    return next(splits, None)


def _trees_of(source: Source, expected: list[LocatedTree]) -> list[LocatedTree]:
    if source.config and unit_of(source.config) != BRACKETS:
        cause = f"it is scored on {unit_of(source.config)}; compare it by sweep(..., against=)"
        raise SpanwiseError(f"{source.path}: {cause}")
    if source.is_model:
        return predict(load_model(source.path, Hardware()), expected, Query())
    return as_located(source.path, source.path)
