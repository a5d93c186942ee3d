#!/usr/bin/env python3
"""Have a teacher model parse plain text, to make training trees for a student."""

import logging
import random
import time
from collections.abc import Iterator
from itertools import chain, zip_longest
from pathlib import Path
from typing import NamedTuple

import click

import soft_targets
from quantizing import quantize
from spanwise import SpanwiseError, evaluate, read_trees
from spanwise.chart.backends import Hardware
from spanwise.kinds.loading import find_model, load_model
from spanwise.kinds.span.parser import SpanModel
from spanwise.neural.parser import NeuralModel
from spanwise.parsing.model import Model
from spanwise.parsing.results import Query, Result
from spanwise.support.files import PathLike, find_files, read_lines
from spanwise.support.output import OutputFile
from spanwise.text.convention import QUOTES, TextOptions
from spanwise.text.sentences import OK
from spanwise.text.tokens import tokenize
from spanwise.trees.tree import with_words

log = logging.getLogger("spanwise")

SHARD_WORDS = 25_000
# For --int8, this many lines are taken from the first shards, which are of different genres.
CALIBRATION_LINES = 300
CALIBRATION_SHARDS = 20
MAX_TOKENS = 80  # A longer line is usually a table, or several sentences that were never cut.

# The share of sentences that are changed in each way, to look like what people type.
WHOLE_HYPHENS = 0.5
NO_FINAL_MARK = 0.12
LOWER_CASE = 0.06
HEADLINE = 0.04  # Of the short sentences. A headline has no articles and no final mark.
MAX_HEADLINE_TOKENS = 16
TITLE_CASE = 0.5  # Of the headlines.


class Shard(NamedTuple):
    """Some lines of one text file, whose trees go into one file."""

    name: str
    lines: list[str]
    words: int


class Variant(NamedTuple):
    """One sentence. The teacher parses `tokens`, and the student is shown `shown`."""

    tokens: list[str]
    shown: list[str]


def plan_shards(paths: list[str], excluded: set[str], seed: int) -> list[Shard]:
    """Cut each file into shards, and take one from each file in turn.

    So the first shards are a mix of every genre. A line is used only the first time that it occurs.
    """
    seen = set(excluded)
    by_file = []
    for path in paths:
        lines = []
        for line in read_lines(path):
            if (key := letters_of(line)) and key not in seen:
                seen.add(key)
                lines.append(line)
        random.Random(seed).shuffle(lines)
        by_file.append(list(cut_into_shards(Path(path).name.partition(".")[0], lines)))
    shards = [shard for shard in chain.from_iterable(zip_longest(*by_file)) if shard]
    if len({shard.name for shard in shards}) < len(shards):
        raise SpanwiseError("two text files have the same name up to the first dot; rename one")
    return shards


def letters_of(text: str) -> str:
    """Reduce a sentence to what its tokenized, lower-case and unpunctuated forms all share."""
    return "".join(filter(str.isalnum, text.lower()))


def cut_into_shards(source: str, lines: list[str]) -> Iterator[Shard]:
    """Group one file's lines into numbered shards of about `SHARD_WORDS` words."""
    number = first = words = 0
    for end, line in enumerate(lines, 1):
        words += len(line.split())
        if words >= SHARD_WORDS or end == len(lines):
            yield Shard(f"{source}/{number:04}.mrg", lines[first:end], words)
            number += 1
            first = end
            words = 0


def vary(line: str, rng: random.Random) -> Variant:
    """Tokenize a line by a random convention, and sometimes make it look casually typed."""
    options = TextOptions(
        split_hyphens=rng.random() >= WHOLE_HYPHENS, quotes=rng.choice(list(QUOTES))
    )
    tokens = tokenize(line, options).forms
    is_headline = len(tokens) <= MAX_HEADLINE_TOKENS and rng.random() < HEADLINE
    if len(tokens) > 1 and tokens[-1] in (".", "?", "!"):
        drops_mark = rng.random() < NO_FINAL_MARK
        if drops_mark or is_headline:
            tokens = tokens[:-1]
    if is_headline:
        tokens = [token for token in tokens if token.lower() not in ("a", "an", "the")] or tokens
    # The case changes only after the teacher has parsed, so that it can still tell the names.
    if is_headline and rng.random() < TITLE_CASE:
        return Variant(tokens, [capitalized(token) for token in tokens])
    if rng.random() < LOWER_CASE:
        return Variant(tokens, [token.lower() for token in tokens])
    return Variant(tokens, tokens)


def capitalized(token: str) -> str:
    """Give a word a capital, unless it is short enough to be a function word or a clitic."""
    return token[0].upper() + token[1:] if len(token) > 3 else token


def label(model: Model, shard: Shard, seed: int) -> list[tuple[Variant, Result]]:
    """Parse one shard. A line that is too long, or that gets a fallback tree, is left out."""
    rng = random.Random(f"{seed} {shard.name}")
    variants = [vary(line, rng) for line in shard.lines]
    variants = [variant for variant in variants if 0 < len(variant.tokens) <= MAX_TOKENS]
    results = model.parse((variant.tokens for variant in variants), Query())
    pairs = zip(variants, results, strict=True)
    return [(variant, result) for variant, result in pairs if result.status == OK]


def label_and_save(
    model: Model, shard: Shard, seed: int, trees_file: OutputFile, soft_file: OutputFile | None
) -> int:
    """Parse one shard, save its trees and any soft targets, and return the number of trees."""
    if soft_file:
        assert isinstance(model, SpanModel)
        with soft_targets.recording(model.network) as targets:
            labelled = label(model, shard, seed)
        # The trees are saved last, since their file marks the shard as done.
        soft_file.write(soft_targets.to_bytes([targets[tuple(own.tokens)] for _, own in labelled]))
    else:
        labelled = label(model, shard, seed)
    lines = (f"{with_words(result.tree, variant.shown)}\n" for variant, result in labelled)
    trees_file.write("".join(lines).encode())
    return len(labelled)


def use_int8(model: Model, sample: list[str]) -> None:
    """Quantize the teacher's transformer. The `sample` of lines shows how large its units get."""
    if not (isinstance(model, NeuralModel) and model.config.encoder.transformer):
        raise SpanwiseError("--int8 needs a model whose encoder is a transformer")
    quantize(model.encoder.get_submodule("model"), lambda: list(model.parse(sample, Query())))


@click.command()
@click.argument("texts", metavar="TEXT...", nargs=-1, required=True)
@click.option("--model", "name", metavar="NAME|PATH", required=True, help="The teacher.")
@click.option("--out", type=Path, metavar="FOLDER", required=True, help="Gets SOURCE/NNNN.mrg.")
@click.option("--soft", type=Path, metavar="FOLDER", help="Also save soft targets, in this folder.")
@click.option("--words", type=int, metavar="N", help="Stop at this many words.  [default: all]")
@click.option("--skip", default=0, metavar="N", help="Leave out what --words N would label.")
@click.option("--exclude", multiple=True, metavar="FILE", help="Sentences never to label.")
@click.option("--int8", is_flag=True, help="Use reduced precision, on the CPU.")
@click.option("--dev", metavar="PATH", help="First print the teacher's F1 on these trees.")
@click.option("--device", default="auto")
@click.option("--threads", type=int, metavar="N", help="[default: all cores]")
@click.option("--seed", default=0)
def label_text(
    texts: tuple[str, ...],
    name: str,
    out: Path,
    soft: Path | None,
    words: int | None,
    skip: int,
    exclude: tuple[str, ...],
    int8: bool,
    dev: str | None,
    device: str,
    threads: int | None,
    seed: int,
) -> None:
    """Parse each TEXT, which has one untokenized sentence a line, and save the trees.

    The trees are model-labelled. Run the same command again to resume, or with a larger --words to
    label more. A file for --exclude has a sentence a line, and anything after a tab is ignored.
    """
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)
    try:
        inputs: list[PathLike] = [*texts, *exclude, find_model(name)]
        lines = chain.from_iterable(map(read_lines, find_files(exclude)))
        excluded = {letters_of(line.partition("\t")[0]) for line in lines}
        shards = plan_shards(find_files(texts), excluded, seed)
        if not shards:
            raise SpanwiseError(f"{', '.join(texts)}: no sentence to label")
        model = load_model(name, Hardware("cpu" if int8 else device, threads=threads))
        if soft and not (type(model) is SpanModel and model.config.span.loss == "local"):
            raise SpanwiseError("--soft needs a span model that was trained with the local loss")
        if int8:
            lines_each = CALIBRATION_LINES // min(len(shards), CALIBRATION_SHARDS)
            sample = [shard.lines[:lines_each] for shard in shards[:CALIBRATION_SHARDS]]
            use_int8(model, list(chain.from_iterable(sample)))
        if dev:
            gold = list(read_trees(dev))
            trees = [result.tree for result in model.parse((t.leaves() for t in gold), Query())]
            print(f"dev F1 {evaluate(gold, trees)['f1']:.2f}", flush=True)
        done = 0
        for shard in shards:
            if words is not None and done >= words:
                break
            is_skipped = done < skip
            done += shard.words
            if is_skipped:
                continue
            trees_file = OutputFile(out / shard.name, inputs)
            soft_file = None
            if soft:
                soft_file = OutputFile(soft_targets.file_for(Path(shard.name), soft), inputs)
            if all(file.path.exists() for file in (trees_file, soft_file) if file):
                continue
            began = time.perf_counter()
            saved = label_and_save(model, shard, seed, trees_file, soft_file)
            rate = shard.words / (time.perf_counter() - began)
            message = "%s: %d of %d lines, at %.0f words/s; %d words in all"
            log.info(message, shard.name, saved, len(shard.lines), rate, done)
    except SpanwiseError as error:
        raise click.UsageError(str(error)) from None


if __name__ == "__main__":
    label_text()
