"""Training a model from a config. Python, `train` and `sweep` all go through `carry_out`."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from spanwise.chart.backends import Hardware
from spanwise.chart.backends.failures import with_cpu_in_reserve
from spanwise.errors import SpanwiseError
from spanwise.evaluation.scores import Metrics
from spanwise.kinds.loading import ignores, kind_of, load_model, model_class_of
from spanwise.parsing.config import OPTIONS_OF_MODULE, Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import model_bytes, read_model
from spanwise.parsing.parser import Parser
from spanwise.parsing.training_input import TrainingInput, draw_epoch
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import STDIN, PathLike, find_files
from spanwise.support.process_group import ProcessGroup
from spanwise.support.shipped import find_model, shipped_models
from spanwise.support.torch_modes import without_autocast
from spanwise.training.config_file import NO_CONFIG, ConfigFile, plain_values, read_config_file
from spanwise.training.config_paths import without_folders
from spanwise.training.fine_tuning import encoder_folder_of, report_fit
from spanwise.training.in_memory import take_trees
from spanwise.training.journal import Journal
from spanwise.training.model_card import provenance_of
from spanwise.training.records import MODEL, RunOutputs, checksums, record_of
from spanwise.training.reports.page import write_run_report
from spanwise.training.scoring import has_scores, read_held_out, score_dev, sentences_per_second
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
    file, checked = read_run(config, plain_values(values), trust_code)
    inputs = inputs_of_run(file, checked)
    checkpoint_file = None if checkpoint is None else OutputFile(checkpoint, inputs)
    outputs = RunOutputs(checkpoint=checkpoint_file)
    outcome = carry_out(checked, hardware, outputs, train_trees, dev_trees, is_scored=False)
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
    is_by_name = str(path) == name
    looks_like_fine_tuning = name in shipped_models() and (is_by_name or "data.train" in overrides)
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
    data = *config.data.train, *config.data.dev, *config.data.test
    return [*file.files, *data, *filter(None, others), *init]


class Outcome(NamedTuple):
    """A trained model, with its scores on whichever of "dev" and "test" it was scored on."""

    model: Model
    scores: dict[str, Metrics]


def carry_out(
    config: Config,
    hardware: Hardware,
    outputs: RunOutputs,
    train_trees: Iterable[LocatedTree] | None = None,
    dev_trees: Iterable[LocatedTree] | None = None,
    is_scored: bool = True,
    on_starting_score: Callable[[Metrics], None] | None = None,
    group: ProcessGroup = ProcessGroup(),  # noqa: B008 - it cannot be changed
) -> Outcome:
    """Read the held-out sets, train, score and save, with the outputs locked all the while.

    Args:
        config: The run's config.
        hardware: Where to train.
        outputs: Where to save. The checkpoint is removed once the model is saved.
        train_trees: Trees to train on, in place of the files of `data.train`.
        dev_trees: Trees to score on, in place of those of `data.dev`.
        is_scored: Whether to score the trained model.
        on_starting_score: In fine-tuning, is given the dev scores of the starting model.
        group: The processes that train together. This one leads, and the others call `assist`.
    """
    journal = Journal(config, outputs)
    with outputs.locked(), journal.kept():
        sums = checksums(config) if outputs.folder else {}
        # These are read first, so that a fault in them wastes no training.
        dev = []
        if dev_trees:
            dev = list(as_dev_trees(dev_trees, config))
        elif is_scored or kind_of(config).is_neural:
            dev = _read_split(config, "dev")
        held_out = {"dev": dev, "test": _read_split(config, "test")} if is_scored else {}
        gold = {split: trees for split, trees in held_out.items() if has_scores(trees, config)}
        if on_starting_score and config.model.init and "dev" in gold:
            # Reading the config has already refused any code that is not trusted.
            start = load_model(config.model.init, hardware, None, encoder_folder_of(config), True)
            on_starting_score(score_dev(start, dev)[0])
            del start  # A transformer takes much memory.
        data = _training_input(config, dev, hardware, outputs.checkpoint, train_trees, group)
        model = _train_model(config, data._replace(report=journal.note))
        history = journal.history
        seconds = time.perf_counter() - (history.began if history else data.began)
        resolved, model.config = model.config, without_folders(model.config)
        training = history.summary() if history else {}
        scores: dict[str, Metrics] = {}
        predicted: dict[str, list[LocatedTree]] = {"dev": []}
        try:
            for split, trees in gold.items():
                scores[split], predicted[split] = score_dev(model, trees)
                log.debug("%s F1 %.2f", split, scores[split]["f1"])
        finally:  # A failure in scoring must not lose the model.
            model.provenance = provenance_of(len(data.trees), training, scores)
            is_saved = outputs.model_file or outputs.folder
            content = model_bytes(model.file_parts()) if is_saved else b""
            if file := outputs.separate_model_file:
                file.write(content)
        record = {}
        if outputs.folder:
            timed = gold.get("dev") or gold.get("test")
            metrics = {
                "training_seconds": round(seconds, 1),
                "sentences_per_second": timed and round(sentences_per_second(model, timed), 1),
                "training": training,
                "dev": None,
            }
            record = record_of(resolved, sums, metrics | scores, predicted) | journal.files()
            record[MODEL] = content
        outputs.finish(record)
        if outputs.folder:
            write_run_report(outputs.folder, config, gold)
    return Outcome(model, scores)


def assist(
    config: Config, hardware: Hardware, checkpoint: OutputFile | None, group: ProcessGroup
) -> None:
    """Take a share of the batches of a run that another process carries out. Write nothing."""
    dev = read_held_out(config.data.dev, config)
    _train_model(config, _training_input(config, dev, hardware, checkpoint, None, group))


def warn_of_overlap(config: Config, split: str) -> None:
    """Warn if a file of the "dev" or the "test" set also serves to make or to choose the model."""
    files = find_files(config.value_of(f"data.{split}"))
    for other in ("train", "dev") if split == "test" else ("train",):
        used = {Path(file).resolve() for file in find_files(config.value_of(f"data.{other}"))}
        if shared := [file for file in files if Path(file).resolve() in used]:
            message = "%s is in both %s and %s, so the %s score is too high"
            log.warning(message, shared[0], other, split, split)


def _read_split(config: Config, split: str) -> list[LocatedTree]:
    warn_of_overlap(config, split)
    return read_held_out(config.value_of(f"data.{split}"), config, says_how=split == "dev")


def _training_input(
    config: Config,
    dev: Sequence[LocatedTree],
    hardware: Hardware,
    checkpoint: OutputFile | None,
    in_memory: Iterable[LocatedTree] | None,
    group: ProcessGroup,
) -> TrainingInput:
    """Read a config's treebanks, or else take the trees `in_memory`."""
    began = time.perf_counter()
    config.tokenizer.check()  # A wrong name should not wait for the end of training.
    _warn_of_idle_parts(config)
    return TrainingInput(
        **read_training_trees(config, in_memory)._asdict(),
        dev=dev,
        hardware=hardware,
        checkpoint=checkpoint,
        began=began,
        init=read_model(find_model(config.model.init)) if config.model.init else None,
        scoring=config.language_record.scoring,
        group=group,
    )


def _train_model(config: Config, data: TrainingInput) -> Model:
    # The text conventions are learned from the corpora in their weighted proportions.
    drawn = draw_epoch(data.weights, config.seed, 0).tolist()
    if not drawn:
        raise SpanwiseError("data.weights are so small that no tree is left to train on")
    text = config.text.learned_from(word for index in drawn for word in data.trees[index].leaves())
    config = config.model_copy(update={"text": text})
    model_class = model_class_of(config)
    with without_autocast():
        model = with_cpu_in_reserve(
            data.hardware, lambda own: model_class.train(config, data._replace(hardware=own))
        )
    if model.is_on_gpu:
        model.reopen = partial(model_class.from_parts, model.config, model.to_parts())
    log.info("trained on %d trees in %.1f s", len(data.trees), time.perf_counter() - data.began)
    if data.init and config.training.epochs and not model.is_unsupervised:
        report_fit(model, data.trees)
    return model


def _warn_of_idle_parts(config: Config) -> None:
    for key, options_key in OPTIONS_OF_MODULE.items():
        if key not in config.own_modules and config.value_of(options_key):
            log.warning("%s is not used, since %s names no class of your own", options_key, key)
        if key in config.own_modules and ignores(config, key):
            log.warning("%s is not used by a model of the kind %s", key, config.model.kind)


def _existing_files(paths: Iterable[PathLike]) -> Iterator[Path]:
    """Yield the files that some paths stand for now, whatever the current folder is later."""
    for path in paths:
        with suppress(SpanwiseError):
            yield from (Path(file).absolute() for file in find_files([path]) if file != STDIN)
