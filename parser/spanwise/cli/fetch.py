"""`spanwise fetch`: download the benchmark's treebank."""

from pathlib import Path

import click


@click.command()
@click.argument("corpus", type=click.Choice(["craft"]))
@click.option("--out", type=Path, metavar="FOLDER", help="[default: data/treebanks/CORPUS]")
@click.option("--source", metavar="URL", help="A mirror's folder of ID.tree files.")
def fetch(corpus: str, out: Path | None, source: str | None) -> None:
    """Download the benchmark's treebank, and check each file's checksum."""
    from spanwise.experiments.fetch import CRAFT, fetch_craft

    fetch_craft(out or Path("data/treebanks") / corpus, source or CRAFT)
