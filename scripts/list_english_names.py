"""Make the list of names that tells `flat` from `compound`, from some plain text."""

import lzma
import re
from collections import Counter, defaultdict

import click

from spanwise.languages.english.universal.word_lists import TITLES
from spanwise.languages.english.vocabulary import NAME_FILE, WORD_FILE
from spanwise.support.files.reading import find_files, read_lines

# Only a word in the middle of a sentence shows by its capital that it is a name.
_INNER_CAPITAL = re.compile(r"(?<=[a-z,] )[A-Z][a-z]+\b")
_LOWER_CASE = re.compile(r"(?<= )[a-z]+\b")
_SURNAME = re.compile(r"\b(?:Mr|Mrs|Ms|Dr)\.? ([A-Z][a-z]+)\b(?! [A-Z])")
_TWO_CAPITALS = re.compile(r"(?<=[a-z,] )([A-Z][a-z]+) (?:[A-Z]\. )?([A-Z][a-z]+)\b(?! [A-Z])")
_AFTER_ARTICLE = re.compile(r"\b(?:[Tt]he|a|an|in|on) ([A-Z][a-z]+)\b")
_MOST_SHARE_AFTER_ARTICLE = 0.15


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
def list_english_names(paths: tuple[str, ...]) -> None:
    """Write the given names with a capital, and the vocabulary's other names in lower case."""
    counts: Counter[str] = Counter()
    after_article: Counter[str] = Counter()
    surnames: set[str] = set()
    followers: defaultdict[str, set[str]] = defaultdict(set)
    for file in find_files(paths):
        for line in read_lines(file):
            counts.update(_INNER_CAPITAL.findall(line) + _LOWER_CASE.findall(line))
            after_article.update(_AFTER_ARTICLE.findall(line))
            surnames.update(_SURNAME.findall(line))
            for first, second in _TWO_CAPITALS.findall(line):
                followers[first].add(second)

    def is_name(word: str) -> bool:
        capitals, lower = counts[word.title()], counts[word.lower()]
        # People often type a person's name in lower case, but they give it no article.
        takes_article = after_article[word.title()] > _MOST_SHARE_AFTER_ARTICLE * capitals
        return capitals >= (10 if takes_article else 2) * lower

    given = set()
    for word, seconds in followers.items():
        names = set(filter(is_name, seconds))
        if (
            len(names) >= max(2, len(seconds) / 3)
            and (is_name(word) or len(names & surnames) >= 2)
            and after_article[word] <= _MOST_SHARE_AFTER_ARTICLE * counts[word]
            and word.lower() not in TITLES
        ):
            given.add(word)
    listed = given | set(filter(is_name, lzma.decompress(WORD_FILE.read_bytes()).decode().split()))
    NAME_FILE.write_bytes(lzma.compress("\n".join(sorted(listed)).encode()))
    print(f"{NAME_FILE}: {len(given):,} given names, and {len(listed - given):,} names in all")


if __name__ == "__main__":
    list_english_names()
