"""`spanwise label`: have a teacher model parse plain text, to make training trees."""

from pathlib import Path
from typing import Any

import click

from spanwise.cli import options

_COUNT = click.IntRange(min=0)


@click.command()
@click.argument("texts", metavar="TEXT...", nargs=-1, required=True)
@click.option(
    "--model", metavar="NAME|PATH", default="english-large", show_default=True, help="The teacher."
)
@options.encoder
@click.option("--out", type=Path, metavar="FOLDER", required=True, help="Gets SOURCE/NNNN.mrg.")
@click.option("--soft", type=Path, metavar="FOLDER", help="Also save soft targets, in this folder.")
@click.option("--words", type=_COUNT, metavar="N", help="Stop at this many words.  [default: all]")
@click.option(
    "--skip", type=_COUNT, default=0, metavar="N", help="Leave out what --words N would label."
)
@click.option("--exclude", multiple=True, metavar="FILE", help="Sentences never to label.")
@click.option("--int8", is_flag=True, help="Run any transformer in integers, as adapters are run.")
@click.option("--dev", metavar="PATH", help="First print the teacher's F1 on these trees.")
@click.option("--seed", default=0, metavar="N", help="For the order and the variations.")
@options.encoding
@options.hardware_and_jobs
def label(texts: tuple[str, ...], out: Path, soft: Path | None, **given: Any) -> None:
    """Parse each TEXT, which has one untokenized sentence a line, and save the trees to train on.

    The trees are model-labelled, and some sentences are varied to look casually typed. Run the same
    command again to resume, or with a larger --words to label more. A file for --exclude has a
    sentence a line, and anything after a tab is ignored.
    """
    from spanwise.experiments.labelling import label_shards, plan_shards, shards_between

    runner = options.runner_of(given)
    inputs = [*texts, *given["exclude"], runner.source.path]
    shards = plan_shards(texts, given["exclude"], given["seed"], given["encoding"])
    if given["dev"]:
        from spanwise.experiments.scoring import read_gold, score_dev
        from spanwise.trees.treebank import Reading

        teacher = runner.model
        gold = read_gold([given["dev"]], teacher.config.cleaning, Reading(given["encoding"]))
        print(f"dev F1 {score_dev(teacher, gold)[0]['f1']:.2f}", flush=True)
        del teacher  # Workers have their own.
    chosen = list(shards_between(shards, given["skip"], given["words"]))
    label_shards(runner, chosen, given["seed"], (out, soft), inputs)
