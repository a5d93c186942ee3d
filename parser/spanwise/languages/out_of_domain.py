"""Noticing text that is out of domain, in another script or language. Its trees are nonsense."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

from spanwise.languages.language import Vocabulary
from spanwise.support.counted_warnings import CountedWarning
from spanwise.text.sentences import CheckedSentence

_MESSAGE = (
    "%d of %d sentences are not like the text that the model learned from, so their trees may be "
    "nonsense; the first is %s"
)
_SAMPLED_WORDS = 2000
_LEAST_SHARE_OF_WORDS = 0.05  # A model knows a script if so many of its words are written in it.
_BEYOND_LATIN = re.compile("[\u0370-\u1dff\u1f00-\u1fff\u2c00-\ud7ff\uf900-\ufdff]")
# The scripts that put no blanks between words, each with a mean length that no words would reach.
_UNSPACED = (
    (re.compile("[\u3040-\u309f\u3400-\u9fff][\u3040-\u30ff\u3400-\u9fff]*"), 5),
    (re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]+"), 15),
)
# A shorter sentence may be all names or terms, in any language.
_FEWEST_TOKENS = 6
_FEWEST_JUDGED_WORDS = 4
_LEAST_KNOWN_SHARE = 0.5
_LEAST_KNOWN_SHARE_AMID_FOREIGN = 0.65


def scripts_of(words: Sequence[str]) -> frozenset[str]:
    """Name the scripts that a vocabulary is written in, by the last letter of each entry."""
    sample = words[:: len(words) // _SAMPLED_WORDS + 1]
    counts = Counter(_script(word[-1]) for word in sample if word[-1:].isalpha())
    least = _LEAST_SHARE_OF_WORDS * counts.total()
    return frozenset(script for script, count in counts.items() if count >= least)


class OutOfDomainCounter(CountedWarning):
    """Counts the sentences that are unlike a model's, to report them at the end.

    Args:
        scripts: Those that the model knows. With none, any script will do.
        vocabulary: That of the model's language, if it is known.
    """

    def __init__(self, scripts: frozenset[str], vocabulary: Vocabulary | None) -> None:
        super().__init__(_MESSAGE)
        self._scripts = scripts
        self._vocabulary = vocabulary
        self._takes_latin = not scripts or "LATIN" in scripts

    def add(self, sentences: Iterable[CheckedSentence]) -> None:
        """Look at some sentences."""
        for sentence in sentences:
            self.sentences += 1
            if cause := self._cause(sentence.tokens):
                origin = sentence.source and sentence.source.origin
                place = origin.place if origin else f"sentence {sentence.number}"
                self.note(f"{place}, which {cause}")

    def _cause(self, tokens: list[str]) -> str:
        vocabulary = self._vocabulary
        if vocabulary and not vocabulary.common_words.isdisjoint(tokens):
            return ""
        text = " ".join(tokens)
        if not self._takes_latin or (not text.isascii() and _BEYOND_LATIN.search(text)):
            letters = [_script(letter) in self._scripts for letter in text if letter.isalpha()]
            if self._scripts and 2 * sum(letters) < len(letters):
                return "is in another script"
            if _is_uncut(text, is_one_token=len(tokens) == 1):
                return "is not cut into words; see text.tokenizer in the manual"
        if vocabulary and _is_foreign(tokens, vocabulary):
            return f"does not seem to be {vocabulary.name}"
        return ""


def _is_foreign(tokens: list[str], vocabulary: Vocabulary) -> bool:
    """Judge by the words that are not names."""
    words = {token for token in tokens if token.isalpha() and token.islower()}
    if tokens and tokens[0].lower() in vocabulary.foreign_words:
        words.add(tokens[0].lower())
    foreign = words & vocabulary.foreign_words
    if len(words) + len(foreign) < _FEWEST_JUDGED_WORDS + (len(tokens) < _FEWEST_TOKENS):
        return False
    known = sum(map(vocabulary.is_word, words - foreign))
    # A list that was made from real text has many foreign nouns, so it counts for less here.
    least = _LEAST_KNOWN_SHARE if len(foreign) < 2 else _LEAST_KNOWN_SHARE_AMID_FOREIGN
    return known < least * len(words)


def _is_uncut(text: str, is_one_token: bool) -> bool:
    for script, too_long in _UNSPACED:
        runs = script.findall(text)
        # A heading may be one long compound.
        if runs and sum(map(len, runs)) / len(runs) >= too_long * (2 if is_one_token else 1):
            return True
    return False


@lru_cache(maxsize=1 << 14)
def _script(letter: str) -> str:
    script = unicodedata.name(letter, "").partition(" ")[0].partition("-")[0]
    return "CJK" if script in ("HIRAGANA", "KATAKANA", "HALFWIDTH", "IDEOGRAPHIC") else script
