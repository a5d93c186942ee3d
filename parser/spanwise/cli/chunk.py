"""`spanwise chunk`: print the flat phrases of sentences."""

import click

from spanwise.chart.backends import Hardware
from spanwise.cli import options
from spanwise.documents.formats import format_chunks
from spanwise.documents.kinds import PROSE_INPUTS, kind_of_file
from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import name_of, read_text
from spanwise.text.sentences import SentenceError


@click.command()
@click.argument("file", default="-")
@options.model
@options.ensemble
@options.encoder
@options.trust_code
@options.input_kind()
@click.option(
    "--format", "format_name", type=click.Choice(["bracket", "columns", "json"]), default="bracket"
)
@options.max_length
@options.encoding
@options.hardware
@options.grouped(hardware=Hardware)
def chunk(
    file: str,
    model: str | None,
    ensemble: tuple[str, ...],
    encoder: str | None,
    trust_code: bool,
    kind: str | None,
    format_name: str,
    max_length: int | None,
    encoding: str | None,
    hardware: Hardware,
) -> None:
    """Print the flat phrases of FILE, or standard input, from a chunker or any parser."""
    from spanwise.documents.reading import read_sentences
    from spanwise.kinds.loading import load_model
    from spanwise.parsing.results import FallbackCounter

    files = options.model_files(model, ensemble)
    loaded = load_model(files, hardware, max_length, encoder, trust_code)
    fallbacks = FallbackCounter()
    is_typed = options.announce_typing(file, kind)
    kind = kind_of_file(file, kind)
    lines = read_text(file, encoding, is_prose=kind in PROSE_INPUTS)
    try:
        for group in read_sentences(lines, name_of(file), kind, loaded.tokenizer, is_typed):
            for found in loaded.chunk(group):
                fallbacks.add([found.status])
                print(format_chunks(found, format_name), flush=is_typed)
    except SentenceError as error:
        raise SpanwiseError(f"{name_of(file)}: sentence {error.index + 1}: {error.cause}") from None
    fallbacks.report()
