"""Reading the finished runs of one system, and measuring their predictions."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spanwise.chunks.scoring import score_chunks
from spanwise.evaluation.bootstrap import bracket_counts
from spanwise.evaluation.compare import sentence_length
from spanwise.evaluation.error_analysis import analyse_errors
from spanwise.evaluation.parseval import compare_all
from spanwise.evaluation.scores import Metrics
from spanwise.evaluation.unsupervised import count_spans
from spanwise.kinds.loading import kind_of
from spanwise.parsing.config import Config
from spanwise.support.arrays import Array
from spanwise.support.files.reading import read_lines
from spanwise.training.records import HISTORY, METRICS, PREDICTIONS, explaining_damage, read_entry
from spanwise.treebanks.brackets import LocatedTree, parse_brackets

BRACKETS = "labeled brackets"
CHUNKS = "chunks"
SPANS = "unlabeled spans"


def is_random(config: Config) -> bool:
    """Say whether another seed could give another model."""
    data = config.data
    draws_trees = any(weight % 1 for weight in data.weights) or 0 < data.drop_full_stops < 1
    return kind_of(config).is_neural or draws_trees


def reported_split(config: Config) -> str:
    """Return the set that a system is judged on in the end."""
    return "test" if config.data.test else "dev"


def unit_of(config: Config) -> str:
    """Say what a model's F1 counts."""
    kind = kind_of(config)
    return CHUNKS if kind.is_chunker else SPANS if kind.reads_plain_text else BRACKETS


class SystemResults:
    """The runs of one config, which differ only in their seeds.

    Args:
        config_name: What the user calls the config.
        point: The values that its [sweep] table gives it.
        config: That of its first run.
        folders: One for each run.
        gold: The trees of its `reported_split`. There are none if that cannot be scored.
    """

    def __init__(
        self,
        config_name: str,
        point: dict[str, Any],
        config: Config,
        folders: Sequence[Path],
        gold: Sequence[LocatedTree],
    ) -> None:
        self.config_name = config_name
        self.point = point
        self.config = config
        self.folders = folders
        self.gold = gold
        self.name = name_of_system(config_name, point)
        self.split = reported_split(config)
        self.unit = unit_of(config)
        self.metrics = [read_entry(folder, METRICS) for folder in folders]

    def values(self, *keys: str) -> list[float]:
        """Return each run's number under some keys of its metrics, or none if a run lacks it."""
        found = []
        for folder, metrics in zip(self.folders, self.metrics, strict=True):
            value: Any = metrics
            with explaining_damage(folder / METRICS):
                for key in keys:
                    value = value[key] if value and key in value else None
                if value is None:
                    return []
                found.append(float(value))
        return found

    @cached_property
    def histories(self) -> list[list[dict[str, Any]]]:
        """The lines of each run's history. An earlier release's run has none."""
        histories = []
        for file in (folder / HISTORY for folder in self.folders):
            with explaining_damage(file):
                lines = file.read_bytes().splitlines() if file.exists() else []
                histories.append([{**json.loads(line)} for line in lines])
        return histories

    @cached_property
    def counts(self) -> Array:
        """[run, sentence, (matched, gold, predicted)]."""
        return np.stack([counts for counts, _ in self._measured])

    @property
    def lengths(self) -> Array:
        """[sentence], as the scorer counts words."""
        params = self.config.language_record.scoring
        return np.array([sentence_length(own.tree, params) for own in self.gold])

    @property
    def errors(self) -> list[dict[str, Metrics]]:
        """The kinds of error of each run. Only labeled brackets have any."""
        return [errors for _, errors in self._measured]

    @cached_property
    def _measured(self) -> list[tuple[Array, dict[str, Metrics]]]:
        """Each run's counts and its errors, from one reading of its predictions."""
        params, language = self.config.language_record.scoring, self.config.language_name
        measured = []
        for file in (folder / PREDICTIONS[self.split] for folder in self.folders):
            trees = list(parse_brackets(read_lines(file, "utf-8"), str(file)))
            with explaining_damage(file):
                if len(trees) != len(self.gold):
                    raise ValueError(file)
            counts, errors = self._counts_of(trees), {}
            if self.unit == BRACKETS:
                errors = analyse_errors(self.gold, trees, params, language)
            measured.append((counts, errors))
        return measured

    def _counts_of(self, predicted: list[LocatedTree]) -> Array:
        language = self.config.language_record
        if self.unit == SPANS:
            spans = count_spans(self.gold, predicted, language.unscored_in_induction)
            return np.array(spans["predicted"])
        if self.unit == CHUNKS:
            scores = (score_chunks([a], [b]) for a, b in zip(self.gold, predicted, strict=True))
            return np.array([(own["matched"], own["gold"], own["predicted"]) for own in scores])
        return bracket_counts(compare_all(self.gold, predicted, language.scoring))


def name_of_system(config_name: str, point: dict[str, Any]) -> str:
    """Name a system by its config and its point in that config's grid."""
    return " ".join([config_name, *(f"{key}={value}" for key, value in point.items())])
