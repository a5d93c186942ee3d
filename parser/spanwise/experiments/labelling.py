"""Having a teacher model parse plain text, to make training trees for a student."""

import logging
import random
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import chain, zip_longest
from pathlib import Path
from typing import NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.parsing import soft_targets
from spanwise.parsing.model import Model
from spanwise.parsing.results import Query
from spanwise.support.files import PathLike, find_files, read_lines
from spanwise.support.output import OutputFile
from spanwise.text.sentences import OK
from spanwise.text.variation import vary, with_other_script
from spanwise.trees.tree import with_words

log = logging.getLogger(__name__)

SHARD_WORDS = 25_000
MAX_TOKENS = 120  # A longer line is usually a table, or several sentences that were never cut.


class Shard(NamedTuple):
    """Some lines of one text file, whose trees go into one file."""

    name: str
    lines: list[str]
    words: int


def plan_shards(
    texts: Sequence[PathLike], exclude: Sequence[PathLike], seed: int, encoding: str | None
) -> list[Shard]:
    """Cut each file into shards, and take one from each file in turn.

    So the first shards are a mix of every genre. A line is used only the first time that it occurs,
    and never if a file of `exclude` has it before a tab.
    """
    excluded = chain.from_iterable(read_lines(file, encoding) for file in find_files(exclude))
    seen = {_letters_of(line.partition("\t")[0]) for line in excluded}
    by_file = []
    left_out = 0
    for path in find_files(texts):
        lines = []
        for line in filter(str.strip, read_lines(path, encoding)):
            if (key := _letters_of(line)) and key not in seen:
                seen.add(key)
                lines.append(line)
            else:
                left_out += 1
        random.Random(seed).shuffle(lines)
        by_file.append(list(_cut_into_shards(Path(path).name.partition(".")[0], lines)))
    shards = [shard for shard in chain.from_iterable(zip_longest(*by_file)) if shard]
    if not shards:
        raise SpanwiseError(f"{', '.join(map(str, texts))}: no sentence to label")
    if len({shard.name for shard in shards}) < len(shards):
        raise SpanwiseError("two text files have the same name up to the first dot; rename one")
    if left_out:
        log.info("left out %d line(s) that are repeated, are excluded or have no word", left_out)
    return shards


def shards_between(
    shards: Iterable[Shard], skipped_words: int, last_word: int | None
) -> Iterator[Shard]:
    """Yield the shards that begin in a range of words."""
    first_word = 0
    for shard in shards:
        if last_word is not None and first_word >= last_word:
            return
        if first_word >= skipped_words:
            yield shard
        first_word += shard.words


def label_shards(
    model: Model,
    shards: Sequence[Shard],
    seed: int,
    folders: tuple[Path, Path | None],
    inputs: Sequence[PathLike],
) -> None:
    """Label each shard that has no file yet.

    Args:
        model: The teacher.
        shards: The text.
        seed: The seed of the text's variations.
        folders: Where the trees go, and where any soft targets go.
        inputs: What the work reads, which it must not overwrite.
    """
    out, soft = folders
    done = 0
    total = sum(shard.words for shard in shards)
    for shard in shards:
        done += shard.words
        trees_file = OutputFile(out / shard.name, inputs)
        soft_path = soft and soft_targets.file_for(Path(shard.name), soft)
        soft_file = OutputFile(soft_path, inputs) if soft_path else None
        # Each shard has its own lock, so that runs on different text may share a folder.
        with trees_file.locked():
            if all(file.path.exists() for file in (trees_file, soft_file) if file):
                continue
            began = time.perf_counter()
            saved = _label(model, shard, seed, trees_file, soft_file)
        rate = shard.words / (time.perf_counter() - began)
        message = "%s: %d of %d lines, at %.0f words/s; %d of %d words are done"
        log.info(message, shard.name, saved, len(shard.lines), rate, done, total)


def _label(
    model: Model, shard: Shard, seed: int, trees_file: OutputFile, soft_file: OutputFile | None
) -> int:
    """Save one shard's trees, and count them. A line too long or with no parse is left out."""
    rng = random.Random(f"{seed} {shard.name}")
    variants = [vary(line, rng) for line in shard.lines]
    variants = [variant for variant in variants if 0 < len(variant.tokens) <= MAX_TOKENS]
    query = Query(function_tags=bool(model.known_function_tags))
    with model.recording_soft_targets() if soft_file else nullcontext({}) as targets:
        results = list(model.parse((variant.tokens for variant in variants), query))
    parsed = [pair for pair in zip(variants, results, strict=True) if pair[1].status == OK]
    if soft_file:  # The trees are saved last, since their file marks the shard as done.
        sentences = [tuple(variant.tokens) for variant, _ in parsed]
        in_order = [targets[tokens] for tokens in sentences]
        with soft_file.locked():
            soft_file.write(soft_targets.to_bytes(in_order, list(map(len, sentences))))
    trees = (
        with_words(result.tree, with_other_script(variant.shown, result.tree.tags(), rng))
        for variant, result in parsed
    )
    trees_file.write("".join(f"{tree}\n" for tree in trees).encode())
    return len(parsed)


def _letters_of(text: str) -> str:
    """Reduce a sentence to what its tokenized, lower-case and unpunctuated forms all share."""
    return "".join(filter(str.isalnum, text.lower()))


def _cut_into_shards(source: str, lines: list[str]) -> Iterator[Shard]:
    """Group one file's lines into numbered shards of about `SHARD_WORDS` words."""
    number = first = words = 0
    for end, line in enumerate(lines, 1):
        words += len(line.split())
        if words >= SHARD_WORDS or end == len(lines):
            yield Shard(f"{source}/{number:04}.mrg", lines[first:end], words)
            number += 1
            first = end
            words = 0
