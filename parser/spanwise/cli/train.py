import logging
from pathlib import Path
from typing import Any

import click

from spanwise.chart.backends import Hardware
from spanwise.cli import options

log = logging.getLogger(__name__)


@click.command()
@click.argument("config_path", metavar="CONFIG")
@click.option("--train", metavar="PATH", multiple=True, help="Replaces data.train; repeatable.")
@click.option("--dev", metavar="PATH", multiple=True, help="Replaces data.dev; repeatable.")
@click.option("--out", metavar="MODEL", help="[default: the config's name, with .model]")
@click.option("--set", "settings", metavar="KEY=VALUE", multiple=True, help="Replaces any key.")
@options.hardware
def train(
    config_path: str,
    train: tuple[str, ...],
    dev: tuple[str, ...],
    out: str | None,
    settings: tuple[str, ...],
    **hardware: Any,
) -> None:
    """Train the model that CONFIG describes, save it, and print its dev F1.

    A neural kind keeps MODEL.checkpoint while it trains. The same command resumes from it.
    """
    from spanwise.evaluation.params import COLLINS
    from spanwise.evaluation.parseval import score
    from spanwise.experiments.config_file import parse_override
    from spanwise.experiments.run import predict, read_dev, read_run_config, train_parser
    from spanwise.files import check_writable

    overrides = dict(map(parse_override, settings))
    overrides |= {f"data.{k}": list(v) for k, v in {"train": train, "dev": dev}.items() if v}
    config = read_run_config(config_path, overrides)
    out = out or f"{Path(config_path).stem}.model"
    check_writable(out)
    gold = read_dev(config)
    # A device or a pipe has no place beside it for one.
    is_file = Path(out).is_file() or not Path(out).exists()
    checkpoint = Path(f"{out}.checkpoint") if is_file and config.model.kind != "pcfg" else None
    parser = train_parser(config, gold, Hardware(**hardware), checkpoint)
    parser.save(out)
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    log.info("saved %s", out)
    if not gold:
        log.warning("there is no dev set to score; give one with --dev")
        return
    scores = score(gold, predict(parser, gold), COLLINS)
    print(
        f"dev F1 {scores['f1']:.2f} (precision {scores['precision']:.2f}, "
        f"recall {scores['recall']:.2f}; {scores['sentences']} sentences of "
        f"{', '.join(config.data.dev)})"
    )
