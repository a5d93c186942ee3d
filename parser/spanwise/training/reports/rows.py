"""The rows of a table of results: flat records, with one for each system."""

from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

from spanwise.evaluation.bootstrap import significance
from spanwise.training.reports.results import BRACKETS, SystemResults, is_random

Row = dict[str, Any]

# Each score of a split, by its name in a row, with its keys in that split's metrics.
_SCORES = {
    "precision": ["precision"],
    "recall": ["recall"],
    "f1": ["f1"],
    "short_f1": ["short", "f1"],
    "sentence_f1": ["sentence_f1"],
}


def rows_of(systems: Sequence[SystemResults], baseline: SystemResults | None = None) -> list[Row]:
    """Summarize each system over its runs. All the rows have the same keys, with None for a gap."""
    grid_keys = dict.fromkeys(key for system in systems for key in system.point)
    splits = ["dev", "test"] if any(system.split == "test" for system in systems) else ["dev"]
    scores = dict(_SCORES)
    if not any(system.values(system.split, "sentence_f1") for system in systems):
        del scores["sentence_f1"]
    rows = []
    for system in systems:
        row: Row = {"system": system.config_name}
        row |= {key: system.point.get(key) for key in grid_keys}
        row["seeds"] = len(system.folders)
        for split in splits:
            # A run may hold the scores of a test set that this table was not asked for.
            is_wanted = split in ("dev", system.split)
            for name, keys in scores.items():
                values = system.values(split, *keys) if is_wanted else []
                row[f"{split}_{name}"] = fmean(values) if values else None
                row[f"{split}_{name}_sd"] = stdev(values) if len(values) > 1 else None
        for key in ("training_seconds", "sentences_per_second"):
            row[key] = fmean(values) if (values := system.values(key)) else None
        notes = _notes_on(system)
        if baseline:
            row |= _comparison(system, baseline, notes)
        row["cut_short"] = any(map(_is_cut_short, system.metrics))
        row["note"] = "; ".join(notes)
        row["runs"] = list(map(str, system.folders))
        rows.append(row)
    return rows


def _is_cut_short(metrics: dict[str, Any]) -> bool:
    return bool(metrics.get("training", {}).get("cut_short"))


def _notes_on(system: SystemResults) -> list[str]:
    notes = [] if system.unit == BRACKETS else [f"scored on {system.unit}"]
    if cut := [own["training"] for own in system.metrics if _is_cut_short(own)]:
        epochs = ", ".join(str(own["epochs_done"]) for own in cut)
        notes.append(
            f"the time budget cut {len(cut)} run(s) short, "
            f"at {epochs} of {cut[0]['epochs_planned']} epochs"
        )
    return notes


def _comparison(system: SystemResults, baseline: SystemResults, notes: list[str]) -> Row:
    """Test a system against the baseline, or else add a note that says why that cannot be done."""
    row = dict.fromkeys(["difference", "difference_low", "difference_high", "p_value"])
    if system is baseline:
        notes.insert(0, "the baseline")
    elif not _are_comparable(system, baseline):
        notes.append("not scored as the baseline is")
    else:
        found = significance(list(system.counts), list(baseline.counts))
        row["difference"] = found["difference"]
        if any(is_random(own.config) and len(own.folders) == 1 for own in (system, baseline)):
            notes.append("a p-value needs 2 seeds or more")
        else:
            row["difference_low"], row["difference_high"] = found["interval"]
            row["p_value"] = found["p_value"]
    return row


def _are_comparable(first: SystemResults, second: SystemResults) -> bool:
    words = [[located.tree.leaves() for located in own.gold] for own in (first, second)]
    return first.unit == second.unit and bool(first.gold) and words[0] == words[1]
