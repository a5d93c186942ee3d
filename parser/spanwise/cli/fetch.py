"""`spanwise fetch`: download a benchmark's treebank."""

from pathlib import Path

import click

_FOLDERS = {"craft": "craft", "masc": "masc-full"}


@click.command()
@click.argument("corpus", type=click.Choice(list(_FOLDERS)))
@click.option(
    "--out", type=Path, metavar="FOLDER", help="[default: data/treebanks/craft or masc-full]"
)
@click.option("--source", metavar="URL", help="A mirror's folder of the published files.")
def fetch(corpus: str, out: Path | None, source: str | None) -> None:
    """Download a benchmark's treebank, and check each file's checksum.

    CRAFT is biomedical articles. MASC is everyday English, and its trees are mended by rule.
    """
    from spanwise.treebanks.corpora.fetch import fetch_craft, fetch_masc

    fetch_corpus = fetch_craft if corpus == "craft" else fetch_masc
    fetch_corpus(out or Path("data/treebanks") / _FOLDERS[corpus], source)
