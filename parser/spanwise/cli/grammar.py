import json
import logging
import math
import sys
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.cli.output import OutputFormat
from spanwise.errors import SpanwiseError
from spanwise.support.files import STDIN, name_of, read_lines

if TYPE_CHECKING:
    from spanwise.trees.tree import Scored
    from spanwise.written.forest import Forest
    from spanwise.written.grammar import Grammar

log = logging.getLogger(__name__)

_ALGORITHMS = (
    "cky, earley, chart-top-down, chart-bottom-up, best-first, top-down, shift-reduce or "
    "shift-reduce-deterministic.  [default: earley, or cky with weights]"
)
_RANKINGS = ("probability", "minimal-attachment", "right-association", "lexical-preference")
_MOST_PRINTED, _GENERATED = 1000, 20


@click.group()
def grammar() -> None:
    """Parse with, check, convert or generate from a written grammar."""


def _takes_grammar(command: Callable[..., Any]) -> Callable[..., Any]:
    normalize = click.option("--normalize", is_flag=True, help="Scale weights to sum to 1.")
    return click.argument("path", metavar="GRAMMAR")(normalize(options.encoding(command)))


def _takes_sentences(command: Callable[..., Any]) -> Callable[..., Any]:
    for decorator in (
        click.option("--device", default="cpu", help="For cky with weights.  [default: cpu]"),
        click.option(
            "--max-steps", default=1_000_000, show_default=True, help="For backtracking parsers."
        ),
        click.option("--trace", is_flag=True, help="Print the table, the items or the steps."),
        click.option("--algorithm", metavar="NAME", help=_ALGORITHMS),
        click.argument("file", default=STDIN),
    ):
        command = decorator(command)
    return _takes_grammar(command)


def _read(given: dict[str, Any]) -> "Grammar":
    from spanwise.written.grammar import Grammar

    return Grammar.read(given["path"], normalize=given["normalize"], encoding=given["encoding"])


def _answer_each(given: dict[str, Any], answer: Callable[["Forest", str], str]) -> None:
    """Print what `answer` makes of each line's forest and place."""
    from spanwise.written.forests.packed import OK

    if given["path"] == given["file"] == STDIN:
        raise click.UsageError("the grammar and the sentences cannot both be standard input")
    written, file = _read(given), given["file"]
    settings = {key: given[key] for key in ("algorithm", "trace", "max_steps", "device")}
    written.parse_all([], **settings)  # Refuse bad options before waiting for input.
    typing, lines = options.announce_typing(file), read_lines(file, given["encoding"])
    groups: Any = ([line] for line in lines) if typing else [lines]
    forests = (forest for group in groups for forest in written.parse_all(group, **settings))
    for number, forest in enumerate(forests, 1):
        place = f"{name_of(file)}:{number}"
        try:
            text = answer(forest, place)
        except SpanwiseError as error:
            raise SpanwiseError(f"{place}: {error}") from None
        if forest.status != OK and forest.tokens:
            log.warning("%s: %s", place, forest.status)
        if forest.trace and given.get("style") != "json":
            print(forest.trace)
        print(text, flush=typing)


@grammar.command()
@_takes_sentences
@click.option(
    "--format",
    "style",
    type=click.Choice(["bracket", "json", "pretty", "latex"]),
    default="bracket",
)
@click.option(
    "--k-best",
    type=click.IntRange(1),
    metavar="K",
    help=f"Print at most K trees of each sentence.  [default: {_MOST_PRINTED}]",
)
@click.option("--rank", type=click.Choice(_RANKINGS), help="The order of the trees.")
@click.option("--frames", metavar="PATH", help="A table or treebank, for lexical-preference.")
@click.option("--probabilities", is_flag=True, help="Add a tab and each tree's probability.")
@click.option(
    "--derivation", type=click.Choice(["leftmost", "rightmost"]), help="Print it under each tree."
)
def parse(**given: Any) -> None:
    """Print the trees of each line of FILE, best first, and then a blank line."""
    from spanwise.written.forests.frames import Frames

    frames: Any = given["frames"] and Frames.of(given["frames"], given["encoding"])
    rank: Any = given["rank"] or (frames and "lexical-preference")
    most = given["k_best"] or _MOST_PRINTED

    def answer(forest: "Forest", place: str) -> str:
        trees = list(islice(forest.ranked(rank, frames), most + (not given["k_best"])))
        if len(trees) > most:
            log.warning("%s: printing only the first %d trees; --k-best sets that", place, most)
        if given["probabilities"]:
            forest._check_weighted()
        if given["style"] == "json":
            return _json(forest, trees[:most], given["derivation"])
        return "".join(f"{line}\n" for tree in trees[:most] for line in _lines(tree, given))

    _answer_each(given, answer)


def _lines(scored: "Scored", given: dict[str, Any]) -> Iterator[str]:
    from decimal import Decimal

    # A long sentence's probability is too small for a float.
    chance = math.exp(scored.score) if scored.score > -700 else Decimal(scored.score).exp()
    yield (
        OutputFormat(given["style"], {}).of_trees([scored.tree])
        + f"\t{chance:.6g}" * given["probabilities"]
    )
    if given["derivation"]:
        for step, form in enumerate(scored.tree.derivation(given["derivation"])):
            yield f"  {'=>' if step else '  '} {' '.join(form)}"


def _json(forest: "Forest", trees: list["Scored"], derivation: Any) -> str:
    listed: list[dict[str, Any]] = [
        {"tree": str(tree), "score": score if forest._weighted else None}
        | ({"derivation": tree.derivation(derivation)} if derivation else {})
        for tree, score in trees
    ]
    record: dict[str, Any] = {"tokens": forest.tokens, "tree": None, "score": None}
    record |= (listed[0] if listed else {}) | {"status": forest.status, "trees": listed}
    if forest._weighted and trees and not forest._packed.gave_up:
        record["log_probability"] = forest.log_probability
    if forest.trace is not None:
        record["trace"] = forest.trace
    return json.dumps(record, ensure_ascii=False)


@grammar.command()
@_takes_sentences
def count(**given: Any) -> None:
    """Print how many trees each line of FILE has, or inf."""
    _answer_each(given, lambda forest, _: str(forest.count))


@grammar.command()
@_takes_grammar
def check(path: str, normalize: bool, encoding: str | None) -> None:
    """Report wrong sums and useless symbols, which exit with 1, and cycles and left recursion."""
    from spanwise.written.rules.analysis import findings, normalized
    from spanwise.written.rules.notation import read_grammar

    cfg, places = read_grammar(read_lines(path, encoding), name_of(path))
    found = list(findings(normalized(cfg) if normalize else cfg))
    for symbol, message, is_fault in found:
        print(f"{places.get(symbol, name_of(path))}: {'fault' if is_fault else 'note'}: {message}")
    faults = sum(finding.is_fault for finding in found)
    print(f"{name_of(path)}: {len(cfg.rules)} rules, {faults} fault(s)")
    if faults:
        sys.stdout.flush()
        raise click.exceptions.Exit(1)


@grammar.command()
@_takes_grammar
def cnf(**given: Any) -> None:
    """Print the grammar in Chomsky normal form."""
    print(_read(given).cnf(), end="")


@grammar.command()
@_takes_grammar
@click.option(
    "--limit", type=click.IntRange(0), metavar="N", help=f"0 for all.  [default: {_GENERATED}]"
)
@click.option("--max-length", type=click.IntRange(0), default=100, metavar="N", show_default=True)
@click.option("--sample", is_flag=True, help="Draw sentences by probability.")
@click.option("--seed", type=int, metavar="N", help="For --sample.")
def generate(
    limit: int | None, max_length: int, sample: bool, seed: int | None, **given: Any
) -> None:
    """Print the grammar's sentences, shortest first."""
    written = _read(given)
    sentences = written.sample(max_length, seed) if sample else written.generate(max_length)
    for words in islice(sentences, _GENERATED if limit is None else limit or None):
        print(" ".join(words))
    if limit is None and not sample and next(sentences, None):
        log.info("there are more sentences; --limit sets how many to print")


@grammar.command()
@click.argument("model")
def export(model: str) -> None:
    """Print the PCFG of a trained MODEL as a written grammar."""
    from spanwise.kinds.loading import load

    print(load(model, device="cpu").grammar(), end="")
