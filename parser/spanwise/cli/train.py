"""`spanwise train`: train a model from a config."""

import json
import logging
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from spanwise.cli import options
from spanwise.support.output import OutputFile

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
@options.hardware
def train(
    config_path: str | None, init: str | None, out: str | None, run: Path | None, **given: Any
) -> None:
    """Train the model that CONFIG describes, save it, and print its dev F1.

    CONFIG is a TOML file, or the name of a shipped one, such as pcfg or span. It may be left out
    with --from. A neural kind keeps MODEL.checkpoint while it trains, and the same command resumes
    from it.
    """
    from spanwise.experiments import records
    from spanwise.experiments.fine_tuning import encoder_folder_of
    from spanwise.experiments.run import inputs_of_run, read_dev, read_run, train_model
    from spanwise.experiments.scoring import score_dev
    from spanwise.kinds.loading import kind_of, load_model
    from spanwise.parsing.model_file import model_bytes

    overrides = options.overrides_of(given)
    if init:
        overrides["model.init"] = init
    if given["encoder"]:
        overrides["encoder.transformer"] = given["encoder"]
    file, config = read_run(config_path, overrides)
    hardware = options.hardware_of(given)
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

    with model_file.locked(), checkpoint.locked() if checkpoint else nullcontext():
        gold = read_dev(config)
        if config.model.init and gold:
            start = load_model(config.model.init, hardware, encoder=encoder_folder_of(config))
            before, _ = score_dev(start, gold)
            del start  # A transformer takes much memory.
            print(f"dev F1 {before['f1']:.2f} before fine-tuning", flush=True)
        if run_folder:
            record = records.recorded_run(config, hardware, checkpoint, gold)
            run_folder.save(record)
            if out:
                model_file.write(record[records.MODEL])
            scores = json.loads(record[records.METRICS])["dev"]
        else:
            model = train_model(config, gold, hardware, checkpoint)
            model_file.write(model_bytes(model.to_parts()))
            scores = score_dev(model, gold)[0] if gold else None
        if checkpoint:
            checkpoint.remove()
    log.info("saved %s", model_file.name)
    if not scores:
        level = logging.INFO if config.model.init else logging.WARNING
        log.log(level, "there is no dev set to score; give one with --dev")
        return
    print(
        f"dev F1 {scores['f1']:.2f} (precision {scores['precision']:.2f}, "
        f"recall {scores['recall']:.2f}; {scores['sentences']} sentences of "
        f"{', '.join(config.data.dev)})"
    )
