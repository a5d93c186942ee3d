"""`spanwise train`: train a model from a config."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spanwise.chart.backends import Hardware
from spanwise.cli import options
from spanwise.support.files.output import OutputFile

if TYPE_CHECKING:
    from spanwise.parsing.config import Config

log = logging.getLogger(__name__)


@click.command()
@click.argument("config_path", metavar="[CONFIG]", required=False)
@options.config
@click.option("--from", "init", metavar="NAME|PATH", help="Fine-tune this neural model.")
@click.option(
    "--out", metavar="MODEL", help="[default: the config's name with .model, or fine-tuned.model]"
)
@click.option(
    "--run", type=Path, metavar="FOLDER", help="Keep the model there, with a record of the run."
)
@options.encoder
@options.trust_code
@options.hardware
@options.grouped(overrides=options.overrides_of, hardware=Hardware)
def train(
    config_path: str | None,
    init: str | None,
    out: str | None,
    run: Path | None,
    encoder: str | None,
    trust_code: bool,
    overrides: dict[str, Any],
    hardware: Hardware,
) -> None:
    """Train the model that CONFIG describes, save it, and print its dev F1 and any test F1.

    CONFIG is a TOML file, or the name of a shipped one, such as pcfg or span. It may be left out
    with --from. A neural kind keeps MODEL.checkpoint while it trains, and the same command resumes
    from it. Under torchrun, the processes train one network together.
    """
    from spanwise.kinds.loading import kind_of
    from spanwise.training import records
    from spanwise.training.run import assist, carry_out, inputs_of_run, read_run
    from spanwise.training.torchrun import joining, launched_group, quiet_unless_leading

    if init:
        overrides["model.init"] = init
    if encoder:
        overrides["encoder.transformer"] = encoder
    group = launched_group()
    with quiet_unless_leading(group):
        file, config = read_run(config_path, overrides, trust_code)
        inputs = inputs_of_run(file, config)
        default_name = Path(config_path).stem if config_path else "fine-tuned"
        default_path = run / records.MODEL if run else f"{default_name}.model"
        model_file = OutputFile(out or default_path, inputs)
        run_folder = records.RunFolder(run, inputs) if run else None
        checkpoint = None
        if kind_of(config).is_neural and not model_file.is_stream:
            checkpoint = OutputFile(f"{model_file.name}.checkpoint", inputs)
        if group.size > 1 and not kind_of(config).is_neural:
            log.warning("a %s model only counts, so one process trains it", config.model.kind)
            if not group.leads:
                return
            group = group._replace(size=1)
        outputs = records.RunOutputs(model_file, run_folder, checkpoint)
        with joining(group, hardware) as own:
            if not group.leads:
                assist(config, own, checkpoint, group)
                return
            outcome = carry_out(
                config, own, outputs, on_starting_score=_print_starting_score, group=group
            )
    log.info("saved %s", model_file.name)
    _print_scores(outcome.scores, config)


def _print_scores(by_split: dict[str, dict[str, Any]], config: "Config") -> None:
    if not (config.data.dev or config.data.test):
        level = logging.INFO if config.model.init else logging.WARNING
        log.log(level, "there is no dev set to score; give one with --dev")
    for split, paths in (("dev", config.data.dev), ("test", config.data.test)):
        if scores := by_split.get(split):
            unlabeled = ""
            if "sentence_f1" in scores:
                unlabeled = f"unlabeled, and {scores['sentence_f1']:.2f} by sentence; "
            print(
                f"{split} F1 {scores['f1']:.2f} ({unlabeled}precision {scores['precision']:.2f}, "
                f"recall {scores['recall']:.2f}; {scores['sentences']} sentences of "
                f"{', '.join(paths)})"
            )
        elif paths:
            log.info("the %s set is plain text, so it has no F1", split)


def _print_starting_score(scores: dict[str, Any]) -> None:
    print(f"dev F1 {scores['f1']:.2f} before fine-tuning", flush=True)
