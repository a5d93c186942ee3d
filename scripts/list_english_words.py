"""Make the English tokenizer's list of words from some plain text."""

import lzma
import re
from collections import Counter

import click

from spanwise.languages.english.vocabulary import WORD_FILE
from spanwise.support.files.reading import find_files, read_lines

_WORD = re.compile(r"[a-z]+(?:-[a-z]+)*")
_LEAST_COUNT = 3
# A rare string of a few letters is mostly an abbreviation or a slip, and may look like a syllable.
_LEAST_COUNT_BY_LENGTH = {1: 5000, 2: 1000, 3: 50, 4: 10}


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
def list_english_words(paths: tuple[str, ...]) -> None:
    """Write the words of the texts, apart from those that more often have a hyphen within."""
    counts: Counter[str] = Counter()
    for file in find_files(paths):
        for line in read_lines(file):
            counts.update(_WORD.findall(line.lower()))
    hyphenated: Counter[str] = Counter()
    for word, count in counts.items():
        if "-" in word:
            hyphenated[word.replace("-", "")] += count
    words = [
        word
        for word, count in counts.items()
        if word.isalpha()
        and count >= _LEAST_COUNT_BY_LENGTH.get(len(word), _LEAST_COUNT)
        and count > hyphenated[word]
    ]
    WORD_FILE.write_bytes(lzma.compress("\n".join(sorted(words)).encode()))
    print(f"{WORD_FILE}: {len(words):,} words")


if __name__ == "__main__":
    list_english_words()
