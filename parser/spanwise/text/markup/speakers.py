"""Telling a speaker's name at the start of a subtitle from speech that has a colon in it."""

import re
from collections import Counter

from spanwise.text.tokenizer import Tokenizer

_LABEL = re.compile(r"([^\W\d_][^:!?<>\[\]]{0,48}):(?:\s++|$)")
_ASIDE = re.compile(r"\([^()]*\)")  # Such as "(she/her)" or "(on the radio)".
_WORD = re.compile(r"[^\W\d_]+")
_LONGEST_NAME = 5  # In words.


class Speakers:
    """The labels of one file.

    Args:
        lines: Its lines of speech, each without any opening tags or dash.
        cues: How many cues it has.
        tokenizer: It knows which words are names, and which begin sentences.
    """

    def __init__(self, lines: list[str], cues: int, tokenizer: Tokenizer) -> None:
        self._tokenizer = tokenizer
        self._counts = Counter(found[1] for found in map(_LABEL.match, lines) if found)
        # A meeting's transcript has a name in nearly every cue.
        self._is_transcript = self._counts.total() >= max(2, cues / 2)

    def label_of(self, line: str) -> re.Match[str] | None:
        """Return the match of the name and the colon that open a line, if they do."""
        found = _LABEL.match(line)
        return found if found and self._is_speaker(found[1], line[found.end() :]) else None

    def is_certain(self, name: str) -> bool:
        """Say whether there is more to go by than one label's looks."""
        return self._counts[name] > 1

    def _is_speaker(self, label: str, speech: str) -> bool:
        bare = _ASIDE.sub("", label)
        words = _WORD.findall(bare)
        if not 0 < len(words) <= _LONGEST_NAME:
            return False
        long_words = {word.lower() for word in words if len(word) > 1}
        is_name = any(map(self._tokenizer.is_name, long_words))
        recurs = self._counts[label] > 1
        is_title_case = all(word.istitle() for word in words)
        if self._is_transcript and recurs and is_title_case:
            return True
        if words[0] == "I" or (long_words - {"the", "of"}) & self._tokenizer.sentence_openers:
            return False
        if bare.isupper():
            return recurs or is_name or not speech.isupper()
        has_capitals = all(word[0].isupper() for word in (words[0], words[-1]))
        if self._is_transcript:
            return recurs or (has_capitals and (is_name or len(words) > 1))
        return recurs and has_capitals and is_name
