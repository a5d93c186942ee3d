"""`spanwise grammar`: the commands for written grammars."""

import itertools
import json
import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import click

from spanwise.cli import options
from spanwise.documents.formats import OutputFormat
from spanwise.documents.word_tables import HEADER, word_rows
from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import STDIN, name_of, peek, read_lines, read_text
from spanwise.text.sentences import OK, check_sentence, cut_at_blanks

if TYPE_CHECKING:
    from spanwise.trees.tree import Scored
    from spanwise.written.forest import Forest
    from spanwise.written.grammar import Grammar
    from spanwise.written.rules.cfg import Cfg

_Order = Literal["leftmost", "rightmost"]

log = logging.getLogger(__name__)

_ALGORITHMS = (
    "cky, earley, chart-top-down, chart-bottom-up, best-first, top-down, shift-reduce or "
    "shift-reduce-deterministic.  [default: earley, or cky with weights]"
)
_RANKINGS = ("probability", "minimal-attachment", "right-association", "lexical-preference")
_MAX_PRINTED = 1000  # Trees for one sentence, unless --k-best says otherwise.
_DEFAULT_GENERATED = 20


@click.group()
def grammar() -> None:
    """Parse with, train, check, convert or generate from a written grammar."""


def _takes_grammar(command: Callable[..., Any]) -> Callable[..., Any]:
    normalize = click.option("--normalize", is_flag=True, help="Scale weights to sum to 1.")
    parentheses = click.option(
        "--optional-parentheses", is_flag=True, help="Read (Det) as Det?, as textbooks do."
    )
    words = click.option("--bare-words", is_flag=True, help="Read a name with no rule as a word.")
    command = normalize(parentheses(words(options.encoding(command))))
    return click.argument("path", metavar="GRAMMAR")(command)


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


class _GrammarFile(NamedTuple):
    """The values of the options of `_takes_grammar`."""

    path: str
    normalize: bool
    encoding: str | None
    optional_parentheses: bool
    bare_words: bool

    def rules(self, sentences: str | None = None) -> "Cfg":
        """Read the grammar. `sentences` is any other file that the command reads."""
        from spanwise.written.grammar import read_cfg

        if self.path == sentences == STDIN:
            raise click.UsageError("the grammar and the sentences cannot both be standard input")
        return read_cfg(*self)


class _Sentences(NamedTuple):
    """The values of the options of `_takes_sentences`."""

    file: str
    encoding: str | None
    algorithm: Any
    trace: bool
    max_steps: int
    device: str


def _as_grammar(rules: "Cfg") -> "Grammar":
    from spanwise.written.grammar import Grammar, wrap_cfg

    return wrap_cfg(Grammar, rules)


def _lines_of(file: str, encoding: str | None, rules: "Cfg", is_typed: bool) -> Iterator[str]:
    """Stream a file of sentences, unless it is plainly more of the grammar."""
    from spanwise.written.rules.notation import is_rule_beside

    lines = read_text(file, encoding)
    if not is_typed:
        head, lines = peek(lines, 1, lambda line: line.strip()[:1] not in ("", "#", "%"))
        if head and is_rule_beside(head[-1], rules):
            raise SpanwiseError(
                f"{name_of(file)}:{len(head)}: this is a rule, but the second file is for "
                "sentences; join a grammar's files into one, as in: cat RULES WORDS > GRAMMAR"
            )
    return lines


def _answer_each(
    sentences: _Sentences,
    rules: "Cfg",
    answer: Callable[["Forest", str], str],
    is_json: bool = False,
) -> None:
    """Parse each line, and print what `answer` returns, given the line's forest and its place."""
    file, encoding, algorithm, trace, max_steps, device = sentences
    parse_all = partial(
        _as_grammar(rules).parse_all,
        algorithm=algorithm,
        trace=trace,
        max_steps=max_steps,
        device=device,
    )
    parse_all([])  # This refuses bad options before waiting for input.
    is_typed = options.announce_typing(file)
    lines = _lines_of(file, encoding, rules, is_typed)
    groups: Any = ([line] for line in lines) if is_typed else [lines]
    forests = (forest for group in groups for forest in parse_all(group))
    for number, forest in enumerate(forests, 1):
        place = f"{name_of(file)}:{number}"
        try:
            text = answer(forest, place)
        except SpanwiseError as error:
            raise SpanwiseError(f"{place}: {error}") from None
        if forest.status != OK and forest.tokens:
            log.warning("%s: %s", place, forest.status)
        if forest.trace and not is_json:
            print(forest.trace)
        print(text, flush=is_typed)


@grammar.command()
@_takes_sentences
@click.option(
    "--format",
    "style",
    type=click.Choice(["bracket", "json", "pretty", "latex", "csv"]),
    help="CSV is for --surprisal.  [default: bracket, or else csv]",
)
@options.query("surprisal")
@click.option(
    "--k-best",
    type=click.IntRange(1),
    metavar="K",
    help=f"Print at most K trees of each sentence.  [default: {_MAX_PRINTED}]",
)
@click.option("--rank", type=click.Choice(_RANKINGS), help="The order of the trees.")
@click.option("--frames", metavar="PATH", help="A table or treebank, for lexical-preference.")
@click.option("--probabilities", is_flag=True, help="Add a tab and each tree's probability.")
@click.option(
    "--derivation", type=click.Choice(["leftmost", "rightmost"]), help="Print it under each tree."
)
@options.grouped(source=_GrammarFile, sentences=_Sentences)
def parse(
    source: _GrammarFile,
    sentences: _Sentences,
    style: str | None,
    surprisal: bool,
    k_best: int | None,
    rank: Any,
    frames: str | None,
    probabilities: bool,
    derivation: "_Order | None",
) -> None:
    """Print the trees of each line of FILE, best first, and then a blank line."""
    from spanwise.written.forest import NO_WEIGHTS
    from spanwise.written.forests.frames import Frames

    name = options.format_of(style, surprisal)
    rules = source.rules(sentences.file)
    is_weighted, bits_of = rules.weighted, _as_grammar(rules).surprisal
    if surprisal:
        bits_of([])  # This refuses a grammar without weights before any output.
    if name == "csv":
        _print_word_table(bits_of, rules, sentences.file, sentences.encoding)
        return
    table: Any = frames and Frames.read(frames, sentences.encoding)
    rank = rank or (table and "lexical-preference")
    max_trees = k_best or _MAX_PRINTED

    def answer(forest: "Forest", place: str) -> str:
        ranked = forest.ranked(rank, table)
        trees = list(itertools.islice(ranked, max_trees))
        if not k_best and next(ranked, None):
            log.warning(
                "%s: printing only the first %d trees; --k-best sets that", place, max_trees
            )
        if probabilities and not is_weighted:
            raise SpanwiseError(NO_WEIGHTS)
        if name == "json":
            record = _record_of(forest, is_weighted, trees, derivation)
            if surprisal:
                is_too_long = forest.status.startswith("too long")
                record["surprisal"] = (
                    None
                    if is_too_long
                    else [b if b < math.inf else None for b in bits_of(forest.tokens)]
                )
            return json.dumps(record, ensure_ascii=False)
        by_tree = (_tree_lines(tree, name, probabilities, derivation) for tree in trees)
        return "".join(f"{line}\n" for lines in by_tree for line in lines)

    _answer_each(sentences, rules, answer, is_json=name == "json")


def _print_word_table(
    surprisal: Callable[[str], list[float]], rules: "Cfg", file: str, encoding: str | None
) -> None:
    is_typed = options.announce_typing(file)
    lines = _lines_of(file, encoding, rules, is_typed)
    print(HEADER, end="")
    for number, line in enumerate(lines, 1):
        tokens, _, offsets, *_ = cut_at_blanks(line)
        if tokens:
            try:
                bits = surprisal(line)
            except SpanwiseError as error:
                log.warning("%s:%d: %s", name_of(file), number, error)
                bits = [math.nan] * (len(tokens) + 1)
            is_unknown = [token not in rules.word_ids for token in tokens]
            print(word_rows({}, number, tokens, bits, is_unknown, offsets), flush=is_typed)


def _tree_lines(
    scored: "Scored", name: str, probabilities: bool, derivation: "_Order | None"
) -> Iterator[str]:
    line = OutputFormat(name).of_trees([scored.tree])
    if probabilities:
        from spanwise.written.rules.equations import probability_of

        line += f"\t{probability_of(scored.score):.6g}"
    yield line
    if derivation:
        for step, form in enumerate(scored.tree.derivation(derivation)):
            arrow = "=>" if step else "  "
            yield f"  {arrow} {' '.join(form)}"


def _record_of(
    forest: "Forest", is_weighted: bool, trees: list["Scored"], derivation: "_Order | None"
) -> dict[str, Any]:
    entries = []
    for tree, score in trees:
        entry: dict[str, Any] = {"tree": str(tree), "score": score if is_weighted else None}
        if derivation:
            entry["derivation"] = tree.derivation(derivation)
        entries.append(entry)
    best = entries[0] if entries else {"tree": None, "score": None}
    record = {"tokens": forest.tokens, **best, "status": forest.status, "trees": entries}
    if is_weighted and forest.status == OK:
        record["log_probability"] = forest.log_probability
    if forest.trace is not None:
        record["trace"] = forest.trace
    return record


@grammar.command()
@_takes_sentences
@options.grouped(source=_GrammarFile, sentences=_Sentences)
def count(source: _GrammarFile, sentences: _Sentences) -> None:
    """Print how many trees each line of FILE has, or inf."""
    _answer_each(sentences, source.rules(sentences.file), lambda forest, _: str(forest.count))


@grammar.command()
@_takes_grammar
@click.argument("file", metavar="[TEXT]", default=STDIN)
@click.option("--out", metavar="FILE", help="Write the grammar there, instead of printing it.")
@click.option("--iterations", type=click.IntRange(1), default=100, metavar="N", show_default=True)
@click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="N", help="For the first weights."
)
@click.option("--device", default="cpu", show_default=True)
@options.grouped(source=_GrammarFile)
def train(
    source: _GrammarFile, file: str, out: str | None, iterations: int, seed: int, device: str
) -> None:
    """Learn the rules' weights from TEXT, which has a sentence a line, by inside-outside."""
    from spanwise.support.files.output import OutputFile
    from spanwise.written.weights.training import TrainingOptions, trained

    output = OutputFile(out, [source.path, file]) if out else None
    rules = source.rules(file)
    lines = _lines_of(file, source.encoding, rules, options.announce_typing(file))
    sentences = map(check_sentence, lines, itertools.count())
    settings = TrainingOptions(iterations, seed, device, None, lambda n: f"{name_of(file)}:{n + 1}")
    with output.locked() if output else nullcontext():
        text = str(_as_grammar(trained(rules, sentences, settings)))
        if output:
            output.write(text.encode())
        else:
            print(text, end="")


@grammar.command()
@_takes_grammar
def check(
    path: str, normalize: bool, optional_parentheses: bool, bare_words: bool, encoding: str | None
) -> None:
    """Report wrong sums and useless symbols, which exit with 1, and cycles and left recursion."""
    from spanwise.written.rules.analysis import findings, normalized
    from spanwise.written.rules.notation import read_grammar

    cfg, places, is_relative = read_grammar(
        read_lines(path, encoding), name_of(path), optional_parentheses, bare_words
    )
    found = list(findings(normalized(cfg) if normalize or is_relative else cfg))
    for symbol, message, is_fault in found:
        print(f"{places.get(symbol, name_of(path))}: {'fault' if is_fault else 'note'}: {message}")
    faults = sum(finding.is_fault for finding in found)
    print(f"{name_of(path)}: {len(cfg.rules)} rules, {faults} fault(s)")
    if faults:
        sys.stdout.flush()
        raise click.exceptions.Exit(1)


@grammar.command()
@_takes_grammar
@options.grouped(source=_GrammarFile)
def cnf(source: _GrammarFile) -> None:
    """Print the grammar in Chomsky normal form."""
    print(_as_grammar(source.rules()).cnf(), end="")


@grammar.command()
@_takes_grammar
@click.option(
    "--limit",
    type=click.IntRange(0),
    metavar="N",
    help=f"0 for all.  [default: {_DEFAULT_GENERATED}]",
)
@click.option("--max-length", type=click.IntRange(0), default=100, metavar="N", show_default=True)
@click.option("--sample", is_flag=True, help="Draw sentences by probability.")
@click.option("--seed", type=int, metavar="N", help="For --sample.")
@options.grouped(source=_GrammarFile)
def generate(
    source: _GrammarFile, limit: int | None, max_length: int, sample: bool, seed: int | None
) -> None:
    """Print the grammar's sentences, shortest first."""
    written = _as_grammar(source.rules())
    sentences = written.sample(max_length, seed) if sample else written.generate(max_length)
    wanted = _DEFAULT_GENERATED if limit is None else limit
    for words in itertools.islice(sentences, wanted or None):  # A limit of 0 asks for all of them.
        print(" ".join(words))
    if limit is None and not sample and next(sentences, None):
        log.info("there are more sentences; --limit sets how many to print")


@grammar.command()
@click.argument("model")
def export(model: str) -> None:
    """Print the PCFG of a trained MODEL as a written grammar."""
    from spanwise.kinds.loading import load

    print(load(model, device="cpu").grammar(), end="")
