import logging
from pathlib import Path
from typing import Any

import click

from spanwise.chart.backends import Hardware
from spanwise.cli import options
from spanwise.errors import SpanwiseError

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
    """Train the model that CONFIG describes, save it, and print its dev F1."""
    from spanwise.evaluation.params import COLLINS
    from spanwise.evaluation.parseval import score
    from spanwise.experiments.config_file import parse_override, read_config
    from spanwise.experiments.run import predict, read_dev, train_parser
    from spanwise.files import check_writable, find_files

    overrides = dict(map(parse_override, settings))
    overrides |= {f"data.{k}": list(v) for k, v in {"train": train, "dev": dev}.items() if v}
    config = read_config(config_path, overrides)
    if "data.train" in overrides and "data.dev" not in overrides:
        try:
            find_files(config.data.dev)
        except SpanwiseError:
            # The recipe is being used on another treebank, and its own need not be here.
            config = read_config(config_path, overrides | {"data.dev": []})
    out = out or f"{Path(config_path).stem}.model"
    check_writable(out)
    gold = read_dev(config)
    parser = train_parser(config, Hardware(**hardware))
    parser.save(out)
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
