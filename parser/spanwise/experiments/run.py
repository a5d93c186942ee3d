"""Training from a config, and scoring a model."""

import logging
import random
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from tqdm import tqdm

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.experiments.config_file import read_config
from spanwise.files import PathLike, check_writable, find_files
from spanwise.parsers.base import Parser
from spanwise.parsers.config import Config
from spanwise.parsers.course import Course
from spanwise.parsers.loading import kind_of
from spanwise.parsers.results import EMPTY, OK, QueryOptions, Result
from spanwise.trees.brackets import Located
from spanwise.trees.clean import Cleaning, without_full_stop
from spanwise.trees.treebank import cleaned, read_raw

log = logging.getLogger(__name__)


def train(
    config: PathLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    checkpoint: PathLike | None = None,
) -> Parser:
    """Train the parser that a TOML file describes.

    `overrides` replaces its values, as in {"data.train": "my/trees", "grammar.vertical": 3}.
    A neural kind saves its progress in the file `checkpoint`, and resumes from it if it exists.
    """
    values = {key: _plain(value) for key, value in (overrides or {}).items()}
    checked = read_run_config(config, values)
    dev = [] if checked.model.kind == "pcfg" else read_dev(checked)
    return train_parser(checked, dev, Hardware(), None if checkpoint is None else Path(checkpoint))


def read_run_config(path: PathLike, overrides: dict[str, Any]) -> Config:
    """A recipe that is given another treebank does not need its own dev set to be present."""
    config = read_config(path, overrides)
    if "data.train" in overrides and "data.dev" not in overrides:
        try:
            find_files(config.data.dev)
        except SpanwiseError:
            return read_config(path, overrides | {"data.dev": []})
    return config


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def train_parser(
    config: Config, dev: Sequence[Located], hardware: Hardware, checkpoint: Path | None = None
) -> Parser:
    data, began = config.data, time.perf_counter()
    if not data.train:
        raise SpanwiseError("no training data: give --train PATH, or set data.train")
    if checkpoint:
        check_writable(checkpoint)
    raw = read_raw(data.train, data.encoding, data.skip_broken)
    progress = tqdm(raw, "reading", unit=" trees", leave=False, disable=None)
    trees = [located.tree for located in cleaned(progress, config.cleaning)]
    if not trees:
        raise SpanwiseError(f"{', '.join(data.train)}: no trees to train on")
    rng = random.Random(config.seed)
    trees = [without_full_stop(t) if rng.random() < data.drop_full_stops else t for t in trees]
    parser = kind_of(config)._train(config, Course(trees, dev, hardware, checkpoint, began))
    log.info("trained on %d trees in %.1f s", len(trees), time.perf_counter() - began)
    return parser


def read_dev(config: Config) -> list[Located]:
    """The dev trees, read before training so that a fault in them wastes no time."""
    data = config.data
    trained_on = {Path(file).resolve() for file in find_files(data.train)}
    trees = read_gold(data.dev, config.cleaning, data.encoding, data.skip_broken)
    if data.dev and not trees:
        raise SpanwiseError(f"{', '.join(data.dev)}: no trees to score")
    if shared := [file for file in find_files(data.dev) if Path(file).resolve() in trained_on]:
        log.warning("%s is in both train and dev, so the dev score is too high", shared[0])
    return trees


def read_gold(
    paths: Sequence[PathLike], cleaning: Cleaning, encoding: str | None, skip_broken: bool
) -> list[Located]:
    """Gold trees are cleaned as the training trees were, but a parser is never shown traces."""
    options = cleaning.model_copy(update={"keep_traces": False})
    if changed := options.model_dump(include={"remove", "unwrap", "rename"}, exclude_defaults=True):
        log.info("the gold trees are cleaned as the model's were: %s", changed)
    return list(cleaned(read_raw(paths, encoding, skip_broken), options))


def predict(
    parser: Parser, gold: Sequence[Located], **options: Unpack[QueryOptions]
) -> list[Located]:
    """The parser's tree for the words of each gold tree."""
    results = parser.parse((located.tree.leaves() for located in gold), **options)
    progress = tqdm(results, "parsing", len(gold), unit=" sentences", leave=False, disable=None)
    pairs = zip(counting_fallbacks(progress), gold, strict=True)
    return [located._replace(tree=result.tree) for result, located in pairs]


def counting_fallbacks(results: Iterable[Result]) -> Iterator[Result]:
    """Pass results on, and at their end say how many were fallbacks."""
    number, fallbacks, first = 0, 0, ""
    for number, result in enumerate(results, 1):
        if result.status not in (OK, EMPTY):
            fallbacks, first = fallbacks + 1, first or f"sentence {number} ({result.status})"
        yield result
    if fallbacks:
        log.warning(
            "%d of %d sentences got a flat fallback tree; the first is %s", fallbacks, number, first
        )
