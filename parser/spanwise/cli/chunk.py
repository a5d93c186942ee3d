import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.cli.reading import read_sentences
from spanwise.errors import SpanwiseError
from spanwise.support.files import name_of
from spanwise.text.sentences import SentenceError, SentenceInput

if TYPE_CHECKING:
    from spanwise.chunks.iob import Chunked


@click.command()
@click.argument("file", default="-")
@options.model
@click.option(
    "--input",
    "kind",
    type=click.Choice([*options.INPUTS, "columns"]),
    default="text",
    help=f"{options.INPUT_HELP} In columns a line has a word and perhaps its tag.",
)
@click.option(
    "--format", "style", type=click.Choice(["bracket", "columns", "json"]), default="bracket"
)
@options.max_length
@options.encoding
@options.hardware
def chunk(file: str, kind: str, style: str, encoding: str | None, **given: Any) -> None:
    """Print the flat phrases of FILE, or standard input, from a chunker or any parser."""
    from spanwise.chunks.reading import read_words
    from spanwise.experiments.run import FallbackCounter
    from spanwise.kinds.loading import load

    parser, tally, typing = load(**given), FallbackCounter(), options.announce_typing(file, kind)
    groups: Iterable[Iterable[SentenceInput]] = (
        [read_words(file, encoding)]
        if kind == "columns"
        else read_sentences(file, kind, encoding, parser._config.text, typing)
    )
    try:
        for found in (found for group in groups for found in parser.chunk(iter(group))):
            tally.add([found.status])
            print(as_chunks(found, style), flush=typing)
    except SentenceError as error:
        raise SpanwiseError(f"{name_of(file)}: sentence {error.index + 1}: {error.cause}") from None
    tally.report()


def as_chunks(found: "Chunked", style: str) -> str:
    if style == "json":
        chunks = [dict(zip(("label", "start", "end"), own, strict=True)) for own in found.chunks]
        record = found._asdict() | {"chunks": chunks, "iob": found.iob}
        return json.dumps(record, ensure_ascii=False)
    if style == "columns":
        return "".join(
            f"{' '.join(r)}\n" for r in zip(found.tokens, found.tags, found.iob, strict=True)
        )
    words = [token.replace("[", "-LSB-").replace("]", "-RSB-") for token in found.tokens]
    for label, start, end in found.chunks:
        words[start] = f"[{label} {words[start]}"
        words[end - 1] += "]"
    return " ".join(words)
