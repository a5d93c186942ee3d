import json
import logging
from pathlib import Path
from typing import Any

import click

from spanwise.chart.backends import Hardware
from spanwise.cli import options

log = logging.getLogger(__name__)


@click.command()
@options.config
@click.option("--out", metavar="MODEL", help="[default: the config's name, with .model]")
@click.option(
    "--run", type=Path, metavar="FOLDER", help="Keep the model there, with a record of the run."
)
@options.hardware
def train(config_path: str, out: str | None, run: Path | None, **given: Any) -> None:
    """Train the model that CONFIG describes, save it, and print its dev F1.

    CONFIG is a TOML file, or the name of a shipped one, such as pcfg or span. A neural kind keeps
    MODEL.checkpoint while it trains, and the same command resumes from it.
    """
    from spanwise.experiments import records
    from spanwise.experiments.run import read_dev, read_run_config, score_dev, train_parser
    from spanwise.support.files import check_writable, replace_file

    config, hardware = (
        read_run_config(config_path, options.take_overrides(given)),
        Hardware(**given),
    )
    model = out or str(run / records.MODEL if run else f"{Path(config_path).stem}.model")
    check_writable(model)
    if run:
        check_writable(run / records.METRICS)
    # A device or a pipe has no place beside it for a checkpoint.
    is_file = Path(model).is_file() or not Path(model).exists()
    checkpoint = Path(f"{model}.checkpoint") if is_file and config.model.is_neural else None
    if run:
        record = records.recorded_run(config, hardware, checkpoint)
        record.save(run)
        if out:
            replace_file(out, record.files[records.MODEL])
        scores = json.loads(record.files[records.METRICS])["dev"]
    else:
        gold = read_dev(config)
        parser = train_parser(config, gold, hardware, checkpoint)
        parser.save(model)
        scores = score_dev(parser, gold)[0] if gold else None
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    log.info("saved %s", model)
    if not scores:
        log.warning("there is no dev set to score; give one with --dev")
        return
    print(
        f"dev F1 {scores['f1']:.2f} (precision {scores['precision']:.2f}, "
        f"recall {scores['recall']:.2f}; {scores['sentences']} sentences of "
        f"{', '.join(config.data.dev)})"
    )
