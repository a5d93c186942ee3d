#!/usr/bin/env python3
"""Score the sentence splitter and the tokenizer against a Universal Dependencies file."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import click

from spanwise import SpanwiseError
from spanwise.kinds.loading import check_config
from spanwise.parsing.model_file import read_config
from spanwise.support.files.reading import read_lines
from spanwise.support.shipped import find_model
from spanwise.text.prose import split_prose

Span = tuple[int, int]
_TEXT = "# text = "
_ROUNDS = 5


class Gold(NamedTuple):
    """A text, and the characters of its sentences and of its words."""

    text: str
    sentences: set[Span]
    words: set[Span]


def read_gold(path: str) -> Gold:
    """Join the sentences of a paragraph with spaces, and the paragraphs with blank lines."""
    text = gap = ""
    sentences = set()
    words = set()
    position = 0
    for number, line in enumerate(read_lines(path), 1):
        if line.startswith(("# newpar", "# newdoc")):
            gap = "\n\n"
        elif line.startswith(_TEXT):
            position = len(text) + len(gap)
            text += gap + line.removeprefix(_TEXT)
            sentences.add((position, len(text)))
            gap = " "
        elif (fields := line.split("\t"))[0].isdecimal():  # Not a range, and not an empty node.
            start = text.find(fields[1], position)
            if start < 0:
                raise SpanwiseError(f"{path}:{number}: {fields[1]!r} is not in the sentence's text")
            position = start + len(fields[1])
            words.add((start, position))
    if not words:
        raise SpanwiseError(f"{path}: has no words; it should be CoNLL-U with '# text' lines")
    return Gold(text, sentences, words)


def scores(name: str, gold: set[Span], found: set[Span]) -> Iterator[str]:
    right = 100 * len(gold & found)
    yield f"{name}: F1 {2 * right / (len(gold) + len(found)):.2f}"
    yield f"precision {right / len(found):.2f}, recall {right / len(gold):.2f}"


@click.command()
@click.argument("path", metavar="CONLLU")
@click.option("--model", metavar="NAME|PATH", help="Whose conventions to use.  [default: english]")
def score_tokenizer(path: str, model: str | None) -> None:
    """Print F1 on the tokens and the sentences of CONLLU, by their character offsets."""
    try:
        gold = read_gold(path)
        tokenizer = check_config(read_config(find_model(model))).tokenizer
    except SpanwiseError as error:
        raise click.UsageError(str(error)) from None
    lines = gold.text.splitlines(keepends=True)
    seconds = []
    for _ in range(_ROUNDS):
        began = time.perf_counter()
        found = list(split_prose(lines, tokenizer))
        seconds.append(time.perf_counter() - began)
    words = {span for sentence in found for span in sentence.offsets}
    sentences = {(sentence.offsets[0][0], sentence.offsets[-1][1]) for sentence in found}
    print(*scores("Tokens", gold.words, words), sep=", ")
    print(*scores("Sentences", gold.sentences, sentences), sep=", ")
    print(f"{1e6 * min(seconds) / len(gold.sentences):.0f} microseconds a sentence")


if __name__ == "__main__":
    score_tokenizer()
