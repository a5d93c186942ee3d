import json
import math
import sys
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options

if TYPE_CHECKING:
    from spanwise.parsers.sentences import Result


@click.command()
@click.argument("file", default="-")
@click.option("--model", metavar="NAME|PATH", help="[default: the shipped English model]")
@click.option(
    "--input",
    "kind",
    type=click.Choice(["tokens"]),
    default="tokens",
    help="tokens: one sentence a line, split on blanks.",
)
@click.option("--format", "style", type=click.Choice(["bracket", "json"]), default="bracket")
@options.exact
@options.max_length
@options.encoding
@options.hardware
def parse(
    file: str, kind: str, style: str, exact: bool, encoding: str | None, **loading: Any
) -> None:
    """Parse FILE, or standard input, and print one line for each line read."""
    from tqdm import tqdm

    from spanwise.experiments.run import counting_fallbacks
    from spanwise.files import STDIN, read_lines
    from spanwise.parsers.loading import load

    parser, lines = load(**loading), read_lines(file, encoding)
    typing = file == STDIN and sys.stdin.isatty()
    if typing:
        click.echo("Type a sentence a line, with blanks between tokens. Ctrl-D ends.", err=True)
    groups = (iter([line]) for line in lines) if typing else [lines]
    results = (result for group in groups for result in parser.parse(group, exact=exact))
    quiet = True if typing or sys.stdout.isatty() else None
    for result in counting_fallbacks(tqdm(results, unit=" sentences", leave=False, disable=quiet)):
        print(_json(result) if style == "json" else _bracket(result), flush=typing)


def _bracket(result: "Result") -> str:
    return str(result.tree) if result.tokens else ""


def _json(result: "Result") -> str:
    record = {
        "tokens": result.tokens,
        "tree": _bracket(result),
        "score": result.score if result.score > -math.inf else None,  # JSON has no infinity.
        "status": result.status,
    }
    return json.dumps(record, ensure_ascii=False)
