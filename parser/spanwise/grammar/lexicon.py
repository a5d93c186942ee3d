"""P(word | tag), smoothed, for known and unknown words.

Split tags that differ only in their context form a group. A word's distribution over groups backs
off to its other casings, and then to rare words that are spelled like it. Within a group it backs
off to how readily each split tag takes new words. Bayes' rule turns P(tag | word) around.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from spanwise.grammar.spelling import SpellingModel
from spanwise.support.arrays import Array, expand_runs, run_starts
from spanwise.support.settings import Settings
from spanwise.trees.tree import escape

_GIVEN_TAG_WEIGHT = 1e-10
_CHUNK = 2048  # Words at a time, which bounds the [word, tag] temporaries.


class LexiconOptions(Settings):
    """The [lexicon] table."""

    rare_count: int = Field(default=10, ge=1)
    suffix_length: int = Field(default=4, ge=0, le=20)
    word_smoothing: float = Field(default=0.5, gt=0, allow_inf_nan=False)
    split_smoothing: float = Field(default=2.0, gt=0, allow_inf_nan=False)
    tag_cutoff: float = Field(default=1e-4, ge=0, le=1)


class WordScores(NamedTuple):
    tags: Array  # [word, tag] log P(word | tag)
    group: Array  # [word] its likeliest group


class _Entries(NamedTuple):
    """Non-zero cells of a [word, tag] table."""

    word: Array
    tag: Array
    value: Array


class Lexicon:
    """Tag scores from `counts`, whose rows are (word, tag, count) in the order of `words`."""

    def __init__(
        self, words: Sequence[str], counts: Array, tag_group: Array, options: LexiconOptions
    ) -> None:
        self.options, self.tags = options, len(tag_group)
        self._word_ids = {word: index for index, word in enumerate(words)}
        self._seen = _Entries(counts[:, 0], counts[:, 1], counts[:, 2].astype(np.float32))
        # One more run, of no entries, stands for any unknown word.
        self._entry_start = run_starts(self._seen.word, len(words) + 1)
        self._group, self._groups = tag_group, int(tag_group.max()) + 1
        self._members = np.argsort(tag_group, kind="stable")
        self._member_start = run_starts(tag_group[self._members], self._groups)
        variety = np.bincount(self._seen.tag, np.log2(1 + counts[:, 2]), self.tags)
        self._share = variety / np.bincount(tag_group, variety)[tag_group]  # P(tag | group)

        ids: dict[str, int] = {}
        caseless = np.array([ids.setdefault(word.lower(), len(ids)) for word in words])
        self._caseless_ids = ids
        self._caseless = self._by_group(
            self._seen._replace(word=caseless[self._seen.word]), len(ids) + 1
        )
        frequency = self._caseless.sum(axis=1)[caseless]
        rare = np.flatnonzero(frequency <= max(options.rare_count, frequency.min()))
        self._spelling = SpellingModel(
            [words[index] for index in rare.tolist()],
            self._by_group(self._entries(rare), len(rare)),
            options.suffix_length,
        )
        # Parsing threads wait on look-ups, so known words have theirs ready.
        self._known_rows = np.column_stack([caseless, self._spelling.rows(words)])
        self.word_group = np.empty(len(words), np.int64)
        self._tag_mass = np.zeros(self.tags)
        for first in range(0, len(words), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            joint, self.word_group[chunk] = self._joint(words[chunk], options.tag_cutoff)
            self._tag_mass += np.bincount(joint.tag, joint.value, self.tags)
        # For a word given a tag that it never takes: small, and less for closed classes.
        self.least_scores = np.log(_GIVEN_TAG_WEIGHT * variety / self._tag_mass).astype(np.float32)

    def look_up(self, words: Sequence[str], *, cutoff: bool = True) -> WordScores:
        """An unknown word counts as if it had been seen once."""
        table = np.full((len(words), self.tags), -np.inf, np.float32)
        groups = np.empty(len(words), np.int64)
        for first in range(0, len(words), _CHUNK):
            chunk = [escape(word) for word in words[first : first + _CHUNK]]
            least = self.options.tag_cutoff if cutoff else 0.0
            (word, tag, joint), groups[first : first + _CHUNK] = self._joint(chunk, least)
            table[first + word, tag] = np.log(joint / self._tag_mass[tag])
        return WordScores(table, groups)

    def likeliest_tags(self, words: Sequence[str]) -> Array:
        """[word] a tag from the group that each word takes most often."""
        return self._members[self._member_start[self.look_up(words).group]]

    def _entries(self, ids: Array) -> _Entries:
        row, entry = expand_runs(self._entry_start[ids], self._entry_start[ids + 1])
        return _Entries(row, self._seen.tag[entry], self._seen.value[entry])

    def _by_group(self, entries: _Entries, words: int) -> Array:
        table = np.zeros((words, self._groups), np.float32)
        np.add.at(
            table.ravel(), entries.word * self._groups + self._group[entries.tag], entries.value
        )
        return table

    def _group_counts(self, words: Sequence[str]) -> tuple[_Entries, Array, Array]:
        """The words' entries, and their [word, group] counts before and after smoothing."""
        unknown = len(self._word_ids)
        ids = np.array([self._word_ids.get(word, unknown) for word in words])
        caseless, spelling = self._known_rows.take(ids, axis=0, mode="clip").T
        new = [words[index] for index in np.flatnonzero(ids == unknown).tolist()]
        caseless[ids == unknown] = [self._caseless_ids.get(word.lower(), -1) for word in new]
        spelling[ids == unknown] = self._spelling.rows(new)
        entries = self._entries(ids)
        own = self._by_group(entries, len(words))
        prior = self._caseless[caseless] - own + self._spelling.table[spelling]
        prior *= self.options.word_smoothing / prior.sum(axis=1, keepdims=True)
        return entries, own, own + prior

    def _joint(self, words: Sequence[str], cutoff: float) -> tuple[_Entries, Array]:
        """count(word) * P(tag | word) for the groups that pass the cutoff, and the best group."""
        entries, own, smoothed = self._group_counts(words)
        likely = (smoothed >= cutoff * smoothed.max(axis=1, keepdims=True)) & (smoothed > 0)
        word, group = np.divmod(np.flatnonzero(likely | (own > 0)), self._groups)
        seen = own.sum(axis=1)
        mass = smoothed[word, group] * (np.maximum(seen, 1) / smoothed.sum(axis=1))[word]
        weight = self.options.split_smoothing
        mass /= own[word, group] + weight
        run, member = expand_runs(self._member_start[group], self._member_start[group + 1])
        word, tag = word[run], self._members[member]
        tagged = np.zeros((len(words), self.tags), np.float32)
        tagged[entries.word, entries.tag] = entries.value
        joint = mass[run] * (tagged[word, tag] + weight * self._share[tag])
        return _Entries(word, tag, joint), smoothed.argmax(axis=1)
