"""Knowledge distillation: a teacher model parses plain text, to make a student's training trees."""

import hashlib
import json
import logging
import random
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.jobs.job import Count, Job
from spanwise.jobs.runner import Runner
from spanwise.languages.language import Variant
from spanwise.parsing import soft_targets
from spanwise.parsing.model import Model
from spanwise.parsing.query import Query
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import PathLike, checksum_of, find_files, read_lines
from spanwise.support.files.text_files import open_texts
from spanwise.text.convention import OWN_TOKENIZER
from spanwise.text.sentences import OK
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
    texts: Sequence[PathLike],
    exclude: Sequence[PathLike],
    seed: int,
    encoding: str | None,
    sentences_of: Callable[[str, Iterator[str]], Iterable[str]],
) -> list[Shard]:
    """Cut each file's sentences into shards, and take one from each file in turn.

    So the first shards are a mix of every genre. A line is used only the first time that it occurs,
    and never if a file of `exclude` has it before a tab.
    """
    excluded = chain.from_iterable(read_lines(file, encoding) for file in find_files(exclude))
    seen = {_letters_of(line.partition("\t")[0]) for line in excluded}
    by_file = []
    left_out = 0
    files = find_files(texts)
    for path, typed in open_texts(files, encoding, is_prose=True, may_pass_over=len(files) > 1):
        lines = []
        for line in filter(str.strip, sentences_of(path, typed)):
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
    runner: Runner,
    shards: Sequence[Shard],
    seed: int,
    folders: tuple[Path, Path | None],
    inputs: Sequence[PathLike],
) -> None:
    """Label each shard that has no file yet. Refuse to keep one of other text or another teacher.

    Args:
        runner: Runs the teacher.
        shards: The text.
        seed: The seed of the text's augmentation.
        folders: Where the trees go, and where any soft targets go.
        inputs: What the work reads, which it must not overwrite.
    """
    out, soft = folders
    teacher = [checksum_of(path) for path in runner.source.paths]

    def stamp_of(shard: Shard) -> tuple[OutputFile, bytes]:
        """Return the hidden file that says what a shard's trees were made from, and its content."""
        path = out / shard.name
        digest = hashlib.sha256(json.dumps([teacher, seed, shard.lines]).encode()).hexdigest()
        return OutputFile(path.with_name(f".{path.name}.sha256"), inputs), f"{digest}\n".encode()

    def files_of(shard: Shard) -> list[OutputFile]:
        """The trees are saved last, since their file marks the shard as done."""
        paths = [soft_targets.file_for(Path(shard.name), soft)] if soft else []
        return [OutputFile(path, inputs) for path in (*paths, out / shard.name)]

    def is_done(shard: Shard) -> bool:
        files = files_of(shard)
        # Each shard has its own lock, so that runs on different text may share a folder.
        with files[-1].locked():
            if not all(file.path.exists() for file in files):
                return False
            stamp, expected = stamp_of(shard)
            if not stamp.path.exists():
                unchecked.append(files[-1].name)
            elif stamp.path.read_bytes() != expected:
                raise SpanwiseError(
                    f"{files[-1].name}: these trees are of other text, another teacher or another "
                    "seed; choose another --out, or remove their folder"
                )
            return True

    unchecked: list[str] = []
    waiting = [shard for shard in shards if not is_done(shard)]
    if len(waiting) < len(shards):
        log.info("%d of %d files are labelled already", len(shards) - len(waiting), len(shards))
    if unchecked:
        message = "%d file(s), such as %s, do not say what they were made from, and are kept"
        log.warning(message, len(unchecked), unchecked[0])
    total = sum(shard.words for shard in shards)
    done = done_earlier = total - sum(shard.words for shard in waiting)
    began = time.perf_counter()
    with closing(runner.run(_LabelJob(seed, bool(soft)), waiting)) as outputs:
        for shard, (saved, contents) in zip(waiting, outputs, strict=True):
            files = files_of(shard)
            files[-1].remove()  # Earlier trees must never stand beside the new stamp.
            for file, content in [stamp_of(shard), *zip(files, contents, strict=True)]:
                with file.locked():
                    file.write(content)
            done += shard.words
            rate = (done - done_earlier) / (time.perf_counter() - began)
            message = "%s: %d of %d lines, at %.0f words/s; %d of %d words are done"
            log.info(message, shard.name, saved, len(shard.lines), rate, done, total)


@dataclass(frozen=True)
class _LabelJob(Job[Shard, tuple[int, list[bytes]]]):
    """Gives the number of a shard's trees, and the contents of its files.

    A line that is too long or has no parse is left out.
    """

    seed: int
    has_soft_targets: bool

    def read(self, model: Model, share: Shard) -> tuple[Any, Count]:
        rng = random.Random(f"{self.seed} {share.name}")
        if _is_augmented(model):
            variants = [model.language.augment(line, rng) for line in share.lines]
        else:
            cut = map(model.tokenizer.tokenize, share.lines)
            variants = [Variant(sentence.forms, sentence.forms) for sentence in cut]
        return (rng, [own for own in variants if 0 < len(own.tokens) <= MAX_TOKENS]), Count()

    def parse(self, model: Model, read: Any, before: Count) -> Any:
        rng, variants = read
        query = Query(function_tags=bool(model.known_function_tags))
        sentences = [variant.tokens for variant in variants]
        if self.has_soft_targets:
            results, targets = model.parse_with_soft_targets(sentences, query)
        else:
            results, targets = list(model.parse(sentences, query)), {}
        parsed = [pair for pair in zip(variants, results, strict=True) if pair[1].status == OK]
        return rng, parsed, targets

    def write(self, model: Model, parsed: Any) -> tuple[int, list[bytes]]:
        rng, pairs, targets = parsed
        contents = []
        if self.has_soft_targets:
            sentences = [tuple(model.accents.respelled(variant.tokens)) for variant, _ in pairs]
            in_order = [targets[tokens] for tokens in sentences]
            contents.append(soft_targets.to_bytes(in_order, list(map(len, sentences))))
        trees = []
        for variant, result in pairs:
            words = variant.shown
            if _is_augmented(model):
                words = model.language.augment_tagged(words, result.tree.tags(), rng)
            trees.append(with_words(result.tree, words))
        return len(pairs), [*contents, "".join(f"{tree}\n" for tree in trees).encode()]


def _is_augmented(model: Model) -> bool:
    """Say whether a teacher has its language's own tokenizer, which augmentation stands in for."""
    return model.config.text.tokenizer == OWN_TOKENIZER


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
