"""`spanwise label`: distill a teacher model, by having it parse plain text into training trees."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spanwise.cli import options
from spanwise.documents.kinds import PROSE_INPUTS, kind_of_file
from spanwise.text.markup.kinds import MARKUPS

if TYPE_CHECKING:
    from spanwise.jobs.runner import Runner


_COUNT = click.IntRange(min=0)


@click.command()
@click.argument("texts", metavar="TEXT...", nargs=-1, required=True)
@click.option(
    "--model", metavar="NAME|PATH", default="english-large", show_default=True, help="The teacher."
)
@options.ensemble
@options.encoder
@options.trust_code
@click.option("--out", type=Path, metavar="FOLDER", required=True, help="Gets SOURCE/NNNN.mrg.")
@click.option("--soft", type=Path, metavar="FOLDER", help="Also save soft targets, in this folder.")
@click.option("--words", type=_COUNT, metavar="N", help="Stop at this many words.  [default: all]")
@click.option(
    "--skip", type=_COUNT, default=0, metavar="N", help="Leave out what --words N would label."
)
@click.option("--exclude", multiple=True, metavar="FILE", help="Sentences never to label.")
@click.option("--int8", is_flag=True, help="Run any transformer in integers, as adapters are run.")
@click.option("--dev", metavar="PATH", help="First print the teacher's F1 on these trees.")
@click.option("--seed", default=0, metavar="N", help="For the order and the augmentation.")
@click.option(
    "--input",
    "kind",
    type=click.Choice(["lines", *PROSE_INPUTS, *MARKUPS]),
    help="A sentence a line, or running prose.  [default: markup by the file's suffix, or lines]",
)
@options.encoding
@options.hardware_and_jobs
@options.grouped(runner=options.runner_of)
def label(
    texts: tuple[str, ...],
    out: Path,
    soft: Path | None,
    words: int | None,
    skip: int,
    exclude: tuple[str, ...],
    dev: str | None,
    seed: int,
    kind: str | None,
    encoding: str | None,
    runner: "Runner",
) -> None:
    """Parse each TEXT, which is a sentence a line or has markup, and save the trees to train on.

    The trees are model-labelled, and some sentences are varied to look casually typed. Run the same
    command again to resume, or with a larger --words to label more. A file for --exclude has a
    sentence a line, and anything after a tab is ignored.
    """
    from spanwise.training.distill import label_shards, plan_shards, shards_between

    inputs: list[str | Path] = [*texts, *exclude, *runner.source.paths]
    shards = plan_shards(texts, exclude, seed, encoding, partial(_sentences_of, runner, kind))
    if dev:
        from spanwise.training.scoring import read_gold, score_dev
        from spanwise.treebanks.dialects import Reading

        teacher = runner.model
        gold = read_gold([dev], teacher.config.cleaning, Reading(encoding))
        print(f"dev F1 {score_dev(teacher, gold)[0]['f1']:.2f}", flush=True)
        del teacher  # Workers have their own.
    chosen = list(shards_between(shards, skip, words))
    label_shards(runner, chosen, seed, (out, soft), inputs)


def _sentences_of(
    runner: "Runner", kind: str | None, file: str, lines: Iterator[str]
) -> Iterable[str]:
    """Read a file as `parse` would, and give the text of each sentence without its markup."""
    from spanwise.support.files.reading import name_of
    from spanwise.text.documents import DocumentSplitter
    from spanwise.text.markup.splitting import plain_sentences
    from spanwise.text.notices import TextNotices
    from spanwise.text.other_formats import noticing_formats

    name = name_of(file)
    kind = kind_of_file(file, kind, default="lines")
    if kind in MARKUPS:
        return plain_sentences("\n".join(lines), kind, name, runner.source.tokenizer)
    lines = noticing_formats(lines, name)
    if kind == "lines":
        return TextNotices("--input html").checked(lines, name)
    markup = None if kind == "text" else kind
    splitter = DocumentSplitter(runner.source.tokenizer, markup, "--input html")
    sentences = splitter.split("\n".join(lines), name)
    return (" ".join(sentence.text.split()) for sentence in sentences)
