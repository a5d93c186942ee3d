"""A list of English words, for the few decisions that rules alone cannot make."""

import lzma
from functools import cache
from pathlib import Path

# scripts/list_english_words.py makes this from the texts that the model card credits.
WORD_FILE = Path(__file__).with_name("vocabulary.txt.xz")
COMMON_WORDS = frozenset(
    ["the", "The", "and", "of", "to", "you", "that", "it", "with", "this", "have", "not", "be", "I"]
)


def is_english_word(word: str) -> bool:
    """Say whether a word is on the list, in any casing. The first call reads the list."""
    return word.lower() in _words()


@cache
def _words() -> frozenset[str]:
    return frozenset(lzma.decompress(WORD_FILE.read_bytes()).decode().split())
