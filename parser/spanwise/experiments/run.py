"""Training from a config, and scoring a model."""

import logging
import random
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from tqdm import tqdm

from spanwise.chart.backends import Hardware
from spanwise.chunks.reading import read_chunked
from spanwise.chunks.scoring import score_chunks
from spanwise.errors import SpanwiseError
from spanwise.evaluation.params import COLLINS
from spanwise.evaluation.parseval import score
from spanwise.evaluation.scores import Metrics
from spanwise.experiments.config_file import read_config
from spanwise.kinds.loading import kind_of
from spanwise.parsing.config import Config
from spanwise.parsing.parser import Parser
from spanwise.parsing.results import EMPTY, OK, QueryOptions
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.files import PathLike, check_writable, find_files
from spanwise.text.sentences import Sentence
from spanwise.trees.brackets import LocatedTree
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
    dev = read_dev(checked) if checked.model.is_neural else []
    return train_parser(checked, dev, Hardware(), None if checkpoint is None else Path(checkpoint))


def read_run_config(path: PathLike, overrides: dict[str, Any], sweeping: bool = False) -> Config:
    """A recipe that is given another treebank does not need its own dev set to be present."""
    config = read_config(path, overrides, sweeping)
    if "data.train" in overrides and "data.dev" not in overrides:
        try:
            find_files(config.data.dev)
        except SpanwiseError:
            return read_config(path, overrides | {"data.dev": []}, sweeping)
    return config


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def train_parser(
    config: Config, dev: Sequence[LocatedTree], hardware: Hardware, checkpoint: Path | None = None
) -> Parser:
    data, began = config.data, time.perf_counter()
    if not data.train:
        raise SpanwiseError("no training data: give --train PATH, or set data.train")
    if checkpoint:
        check_writable(checkpoint)
    if config.model.kind == "chunker":
        read = read_chunked(data.train, config.cleaning, data.encoding, data.skip_broken)
    else:
        read = cleaned(read_raw(data.train, data.encoding, data.skip_broken), config.cleaning)
    trees = [
        found.tree for found in tqdm(read, "reading", unit=" trees", leave=False, disable=None)
    ]
    if not trees:
        raise SpanwiseError(f"{', '.join(data.train)}: no trees to train on")
    text = config.text.learned_from(word for tree in trees for word in tree.leaves())
    config = config.model_copy(update={"text": text})
    rng = random.Random(config.seed)
    trees = [without_full_stop(t) if rng.random() < data.drop_full_stops else t for t in trees]
    parser = kind_of(config)._train(config, TrainingInput(trees, dev, hardware, checkpoint, began))
    log.info("trained on %d trees in %.1f s", len(trees), time.perf_counter() - began)
    return parser


def read_dev(config: Config) -> list[LocatedTree]:
    """The dev trees, read before training so that a fault in them wastes no time."""
    data = config.data
    trained_on = {Path(file).resolve() for file in find_files(data.train)}
    read = read_chunked if config.model.kind == "chunker" else read_gold
    trees = list(read(data.dev, config.cleaning, data.encoding, data.skip_broken))
    if data.dev and not trees:
        raise SpanwiseError(f"{', '.join(data.dev)}: no trees to score")
    if shared := [file for file in find_files(data.dev) if Path(file).resolve() in trained_on]:
        log.warning("%s is in both train and dev, so the dev score is too high", shared[0])
    return trees


def read_gold(
    paths: Sequence[PathLike], cleaning: Cleaning, encoding: str | None, skip_broken: bool
) -> list[LocatedTree]:
    """Gold trees are cleaned as the training trees were, but a parser is never shown traces."""
    options = cleaning.model_copy(update={"keep_traces": False})
    if changed := options.model_dump(include={"remove", "unwrap", "rename"}, exclude_defaults=True):
        log.info("the gold trees are cleaned as the model's were: %s", changed)
    return list(cleaned(read_raw(paths, encoding, skip_broken), options))


def predict(
    parser: Parser, gold: Sequence[LocatedTree], **options: Unpack[QueryOptions]
) -> list[LocatedTree]:
    """The parser's tree for the words of each gold tree."""
    results = parser.parse((located.tree.leaves() for located in gold), **options)
    progress = tqdm(results, "parsing", len(gold), unit=" sentences", leave=False, disable=None)
    pairs, tally = list(zip(progress, gold, strict=True)), FallbackCounter()
    tally.add([result.status for result, _ in pairs])
    tally.report()
    return [located._replace(tree=result.tree) for result, located in pairs]


def predict_chunks(
    parser: Parser, gold: Sequence[LocatedTree], with_tags: bool = True
) -> list[LocatedTree]:
    """The same for chunks, as flat trees. Only a chunker is given the gold tags."""
    is_given, tally = with_tags and parser._config.model.kind == "chunker", FallbackCounter()
    sentences = [Sentence(g.tree.leaves(), tags=g.tree.tags() if is_given else None) for g in gold]
    found = list(parser.chunk(sentences))
    tally.add([chunked.status for chunked in found])
    tally.report()
    return [located._replace(tree=own.tree) for located, own in zip(gold, found, strict=True)]


def score_dev(parser: Parser, gold: Sequence[LocatedTree]) -> tuple[Metrics, list[LocatedTree]]:
    if parser._config.model.kind == "chunker":
        return score_chunks(gold, predicted := predict_chunks(parser, gold)), predicted
    return score(gold, predicted := predict(parser, gold), COLLINS), predicted


class FallbackCounter:
    """Counts the sentences that got a fallback, to say so at the end."""

    def __init__(self) -> None:
        self.sentences, self._fallbacks, self._first = 0, 0, ""

    def add(self, statuses: Sequence[str], first: int | None = None) -> None:
        """`first` is the index of the first of them, if some sentences were passed over."""
        for number, status in enumerate(statuses, 1 + (self.sentences if first is None else first)):
            if status not in (OK, EMPTY):
                self._fallbacks += 1
                self._first = self._first or f"sentence {number} ({status})"
        self.sentences += len(statuses)

    def report(self) -> None:
        if self._fallbacks:
            message = "%d of %d sentences got a fallback tree; the first is %s"
            log.warning(message, self._fallbacks, self.sentences, self._first)
