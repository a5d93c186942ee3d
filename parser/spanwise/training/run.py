"""Training a model from a config. Python, `train` and `sweep` all go through `carry_out`."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from spanwise.chart.backends import Hardware
from spanwise.chart.backends.failures import with_cpu_in_reserve
from spanwise.chunks.reading import read_chunked
from spanwise.errors import SpanwiseError
from spanwise.evaluation.scores import Metrics
from spanwise.kinds.loading import kind_of, load_model, model_class_of
from spanwise.parsing.config import OPTIONS_OF_MODULE, Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import read_model
from spanwise.parsing.parser import Parser
from spanwise.parsing.training_input import TrainingInput, draw_epoch
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import STDIN, PathLike, find_files
from spanwise.support.shipped import find_model, shipped_models
from spanwise.support.torch_modes import without_autocast
from spanwise.training.config_file import NO_CONFIG, ConfigFile, read_config_file
from spanwise.training.fine_tuning import encoder_folder_of, report_fit
from spanwise.training.in_memory import take_trees
from spanwise.training.plain_text import is_plain_text, read_text_or_trees
from spanwise.training.records import Outcome, RunOutputs, checksums, record_of
from spanwise.training.scoring import read_gold, score_dev
from spanwise.training.training_trees import as_dev_trees, read_training_trees
from spanwise.treebanks.brackets import LocatedTree

log = logging.getLogger(__name__)


def train(
    config: PathLike | None,
    overrides: Mapping[str, Any] | None = None,
    *,
    checkpoint: PathLike | None = None,
    device: str = "auto",
    backend: str = "auto",
    threads: int | None = None,
    trust_code: bool = False,
) -> Parser:
    """Train the model that a config describes.

    Args:
        config: A TOML file, or the name of a shipped config, such as "pcfg" or "span". To fine-tune
            a model with the default settings, give None, and name the model as "model.init" in
            `overrides`.
        overrides: Values that replace the config's, by dotted key, such as `{"data.train":
            "my/trees", "grammar.vertical": 3}`. In place of paths, "data.train" and "data.dev" may
            be the trees themselves: `Tree`s, results, NLTK trees or strings of brackets.
        checkpoint: A file in which a neural model saves its progress. If the file exists, training
            resumes from it.
        device: Where to train, and where the parser then runs. It is as for `load`.
        backend: As for `load`.
        threads: As for `load`.
        trust_code: As for `load`, for the model that "model.init" names. The modules that your own
            config names are always imported.

    Returns:
        The trained parser. Call its `save` method to keep it.

    Examples:
        >>> parser = spanwise.train("pcfg-plain", {"data.train": "data/sample/train.mrg"})
        >>> (result,) = parser.parse(["The sailor painted the boat."])
        >>> [phrase.text for phrase in result.phrases("VP")]
        ['painted the boat']
    """
    hardware = Hardware(device, backend, threads)
    values = dict(overrides or {})
    train_trees = take_trees(values, "data.train")
    dev_trees = take_trees(values, "data.dev")
    plain = {key: _plain(value) for key, value in values.items()}
    file, checked = read_run(config, plain, trust_code)
    inputs = inputs_of_run(file, checked)
    checkpoint_file = None if checkpoint is None else OutputFile(checkpoint, inputs)
    outputs = RunOutputs(checkpoint=checkpoint_file)
    outcome = carry_out(checked, hardware, outputs, train_trees, dev_trees, scores_dev=False)
    return Parser(outcome.model, trained_from=list(_existing_files(inputs)))


def read_run(
    path: PathLike | None, overrides: Mapping[str, Any], trust_code: bool = False
) -> tuple[ConfigFile, Config]:
    """Read the config of one run. Only a run that fine-tunes a model may do without a file."""
    if path is None and not overrides.get("model.init"):
        raise SpanwiseError("give a config, such as pcfg or span, or a model to start --from")
    file = NO_CONFIG if path is None else read_config_file(path)
    config = file._replace(trusts_code=trust_code).run_config(overrides)
    name = Path(file.name).stem
    looks_like_fine_tuning = name in shipped_models() and "data.train" in overrides
    if looks_like_fine_tuning and kind_of(config).is_neural and config.model.init is None:
        log.warning(
            "this is the recipe of %s, and starts from random weights; "
            "to adapt the trained model to your trees, use --from %s instead",
            name,
            name,
        )
    return file, config


def inputs_of_run(file: ConfigFile, config: Config) -> list[PathLike]:
    """List the paths that a run reads, which none of its outputs may overwrite."""
    others = *config.data.soft_targets, config.encoder.vectors, config.encoder.transformer
    init = [find_model(config.model.init)] if config.model.init else []
    return [*file.files, *config.data.train, *config.data.dev, *filter(None, others), *init]


def carry_out(
    config: Config,
    hardware: Hardware,
    outputs: RunOutputs,
    train_trees: Iterable[LocatedTree] | None = None,
    dev_trees: Iterable[LocatedTree] | None = None,
    scores_dev: bool = True,
    on_starting_score: Callable[[Metrics], None] | None = None,
) -> Outcome:
    """Read the dev set, train, score and save, with the outputs locked all the while.

    Args:
        config: The run's config.
        hardware: Where to train.
        outputs: Where to save. The checkpoint is removed once the model is saved.
        train_trees: Trees to train on, in place of the files of `data.train`.
        dev_trees: Trees to score on, in place of those of `data.dev`.
        scores_dev: Whether to score the trained model.
        on_starting_score: In fine-tuning, is given the dev scores of the starting model.
    """
    with outputs.locked():
        sums = checksums(config) if outputs.folder else {}
        dev = []  # It is read first, so that a fault in it wastes no training.
        if dev_trees:
            dev = list(as_dev_trees(dev_trees, config))
        elif scores_dev or kind_of(config).is_neural:
            dev = _read_dev(config)
        is_scored = bool(dev) and not (kind_of(config).reads_plain_text and is_plain_text(dev))
        if on_starting_score and config.model.init and is_scored:
            # Reading the config has already refused any code that is not trusted.
            start = load_model(config.model.init, hardware, None, encoder_folder_of(config), True)
            on_starting_score(score_dev(start, dev)[0])
            del start  # A transformer takes much memory.
        began = time.perf_counter()
        model = _train_model(config, dev, hardware, outputs.checkpoint, train_trees)
        seconds = time.perf_counter() - began
        outputs.save_model(model)
        scores, predicted = score_dev(model, dev) if scores_dev and is_scored else (None, [])
        outcome = Outcome(model, seconds, scores, predicted)
        outputs.finish(record_of(outcome, sums) if outputs.folder else None)
    return outcome


def _read_dev(config: Config) -> list[LocatedTree]:
    data = config.data
    trained_on = {Path(file).resolve() for file in find_files(data.train)}
    if kind_of(config).reads_plain_text:
        trees = list(read_text_or_trees(data.dev, config))
    else:
        read = read_chunked if kind_of(config).is_chunker else read_gold
        trees = list(read(data.dev, config.cleaning, data.reading))
    if data.dev and not trees:
        raise SpanwiseError(f"{', '.join(data.dev)}: no trees to score")
    if shared := [file for file in find_files(data.dev) if Path(file).resolve() in trained_on]:
        log.warning("%s is in both train and dev, so the dev score is too high", shared[0])
    return trees


def _train_model(
    config: Config,
    dev: Sequence[LocatedTree],
    hardware: Hardware,
    checkpoint: OutputFile | None,
    in_memory: Iterable[LocatedTree] | None,
) -> Model:
    """Train a config's kind of model, on its treebanks or else on the trees `in_memory`."""
    began = time.perf_counter()
    config.tokenizer.check()  # A wrong name should not wait for the end of training.
    _warn_of_idle_parts(config)
    read = read_training_trees(config, in_memory)
    # The text conventions are learned from the corpora in their weighted proportions.
    drawn = draw_epoch(read.weights, config.seed, 0).tolist()
    if not drawn:
        raise SpanwiseError("data.weights are so small that no tree is left to train on")
    text = config.text.learned_from(word for index in drawn for word in read.trees[index].leaves())
    config = config.model_copy(update={"text": text})
    init = read_model(find_model(config.model.init)) if config.model.init else None
    data = TrainingInput(
        **read._asdict(),
        dev=dev,
        hardware=hardware,
        checkpoint=checkpoint,
        began=began,
        init=init,
        scoring=config.language_record.scoring,
    )
    model_class = model_class_of(config)
    with without_autocast():
        model = with_cpu_in_reserve(
            hardware, lambda own: model_class.train(config, data._replace(hardware=own))
        )
    if model.is_on_gpu:
        model.reopen = partial(model_class.from_parts, model.config, model.to_parts())
    log.info("trained on %d trees in %.1f s", len(data.trees), time.perf_counter() - began)
    if init and config.training.epochs and not model.is_unsupervised:
        report_fit(model, data.trees)
    return model


def _warn_of_idle_parts(config: Config) -> None:
    kind = kind_of(config)
    tables = ("encoder", *kind.own_parts) if kind.is_neural else ()
    for key, options_key in OPTIONS_OF_MODULE.items():
        if key not in config.own_modules and config.value_of(options_key):
            log.warning("%s is not used, since %s names no class of your own", options_key, key)
        if key in config.own_modules and key.partition(".")[0] not in tables:
            log.warning("%s is not used by a model of the kind %s", key, config.model.kind)


def _existing_files(paths: Iterable[PathLike]) -> Iterator[Path]:
    """Yield the files that some paths stand for now, whatever the current folder is later."""
    for path in paths:
        with suppress(SpanwiseError):
            yield from (Path(file).absolute() for file in find_files([path]) if file != STDIN)


def _plain(value: Any) -> Any:
    """Convert paths, classes and tuples to the strings and lists that a TOML file would give."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, type):
        return f"{value.__module__}:{value.__qualname__}"
    return str(value) if isinstance(value, Path) else value
