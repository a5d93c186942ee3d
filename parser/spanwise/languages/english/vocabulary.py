"""Lists of English words and names, for the few decisions that rules alone cannot make."""

import lzma
from functools import cache
from pathlib import Path

# scripts/list_english_words.py and list_english_names.py make these from the texts that the model
# card credits.
WORD_FILE = Path(__file__).with_name("vocabulary.txt.xz")
NAME_FILE = Path(__file__).with_name("names.txt.xz")
COMMON_WORDS = frozenset(
    ["the", "The", "and", "of", "to", "you", "that", "it", "with", "this", "have", "not", "be", "I"]
)


def words(text: str) -> frozenset[str]:
    """Return the set of the words in a text, which is how the rules write their short lists."""
    return frozenset(text.split())


# Spanish, Portuguese, French, Italian, German, Dutch, the Nordic languages, Polish and Indonesian.
FOREIGN_WORDS = words(
    "el la los las un una de del en que y es por para con su mi se muy pero como al lo yo nos "
    "um uma os da das dos em na não com é eu meu minha ele ela "
    "le les des du et est une dans je il elle nous vous pas sur pour avec qui au ma mon ne ce à "
    "di che della nel nella sono è gli mia mio sul alla "
    "der den dem und ist nicht ein eine ich sie mit auf zu im von das wir mein meine meiner "
    "het een van ik niet zijn op mijn naar och att är jag på og er det ikke jeg til "
    "nie jest się że na yang dan ini itu tidak saya dengan untuk dari ke akan"
)


def is_english_word(word: str) -> bool:
    """Say whether a word is on the list, in any casing. The first call reads the list."""
    return word.lower() in _listed_in(WORD_FILE)


def is_ordinary(word: str) -> bool:
    """Say whether a word is also written in lower case, as "House" is and "Paris" is not."""
    return is_english_word(word) and word.lower() not in _listed_in(NAME_FILE)


def is_given_name(word: str) -> bool:
    """Say whether a word often stands before a surname."""
    return word.title() in _listed_in(NAME_FILE)


@cache
def _listed_in(file: Path) -> frozenset[str]:
    return frozenset(lzma.decompress(file.read_bytes()).decode().split())
