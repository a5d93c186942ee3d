"""`spanwise train`: train a model from a config."""

import logging
from pathlib import Path
from typing import Any

import click

from spanwise.chart.backends import Hardware
from spanwise.cli import options
from spanwise.support.files.output import OutputFile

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
    """Train the model that CONFIG describes, save it, and print its dev F1.

    CONFIG is a TOML file, or the name of a shipped one, such as pcfg or span. It may be left out
    with --from. A neural kind keeps MODEL.checkpoint while it trains, and the same command resumes
    from it.
    """
    from spanwise.kinds.loading import kind_of
    from spanwise.training import records
    from spanwise.training.run import carry_out, inputs_of_run, read_run

    if init:
        overrides["model.init"] = init
    if encoder:
        overrides["encoder.transformer"] = encoder
    file, config = read_run(config_path, overrides, trust_code)
    if config_path in ("english", "english-large") and not config.model.init:
        message = "the config %s trains a new network; to start from the shipped model, use --from"
        log.warning(message, config_path)

    inputs = inputs_of_run(file, config)
    default_name = Path(config_path).stem if config_path else "fine-tuned"
    default_path = run / records.MODEL if run else f"{default_name}.model"
    model_file = OutputFile(out or default_path, inputs)
    run_folder = records.RunFolder(run, inputs) if run else None
    checkpoint = None
    if kind_of(config).is_neural and not model_file.is_stream:
        checkpoint = OutputFile(f"{model_file.name}.checkpoint", inputs)

    outputs = records.RunOutputs(model_file, run_folder, checkpoint)
    scores = carry_out(config, hardware, outputs, on_starting_score=_print_starting_score).scores
    log.info("saved %s", model_file.name)
    if not scores and config.data.dev:
        log.info("the dev set is plain text, so it has no F1")
        return
    if not scores:
        level = logging.INFO if config.model.init else logging.WARNING
        log.log(level, "there is no dev set to score; give one with --dev")
        return
    unlabeled = ""
    if "sentence_f1" in scores:
        unlabeled = f"unlabeled, and {scores['sentence_f1']:.2f} by sentence; "
    print(
        f"dev F1 {scores['f1']:.2f} ({unlabeled}precision {scores['precision']:.2f}, "
        f"recall {scores['recall']:.2f}; {scores['sentences']} sentences of "
        f"{', '.join(config.data.dev)})"
    )


def _print_starting_score(scores: dict[str, Any]) -> None:
    print(f"dev F1 {scores['f1']:.2f} before fine-tuning", flush=True)
