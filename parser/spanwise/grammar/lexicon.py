"""The lexicon: a smoothed P(word | tag) for known and unknown words.

The splits of a tag that differ only in their context form a group. The lexicon estimates P(tag |
word) in two steps, and then turns it into P(word | tag) by Bayes' rule.

1. P(group | word) backs off to the word's other casings, and then to rare words that are spelled
   like it.
2. P(tag | group, word) backs off to how readily each split of the tag takes new words.
"""

from collections.abc import Sequence
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np
from pydantic import Field

from spanwise.grammar.spelling import SpellingModel
from spanwise.support.arrays import Array, expand_runs, run_starts
from spanwise.support.settings import Settings
from spanwise.trees.tree import escape

_GIVEN_TAG_WEIGHT = 1e-10  # Scales the score of a word that is given a tag that it never takes.
_WORDS_AT_ONCE = 2048  # This bounds the size of the temporary [word, tag] tables.


class LexiconOptions(Settings):
    """The [lexicon] table of a config."""

    rare_count: int = Field(default=10, ge=1)
    suffix_length: int = Field(default=4, ge=0, le=20)
    word_smoothing: float = Field(default=0.5, gt=0, allow_inf_nan=False)
    split_smoothing: float = Field(default=2.0, gt=0, allow_inf_nan=False)
    tag_cutoff: float = Field(default=1e-4, ge=0, le=1)


class WordScores(NamedTuple):
    """What the lexicon says of some words."""

    tags: Array  # [word, tag] log P(word | tag)
    group: Array  # [word] its likeliest group


class WordKeys(NamedTuple):
    """All that the scores of some words depend on."""

    word: Array  # [word] its number. The one after the last known word's stands for any other.
    caseless: Array  # [word] the number of its lower-case form, or -1 if that is unknown too
    spelling: Array  # [word] its row of the spelling model


class StoredScores(NamedTuple):
    """The tag scores of every known word, and then of every spelling of an unknown word."""

    start: Array  # [row + 1] its entries
    tag: Array  # [entry]
    score: Array  # [entry]


class _Entries(NamedTuple):
    """The cells of a [word, tag] table that are not zero."""

    word: Array
    tag: Array
    value: Array


class Lexicon:
    """Scores the tags of any word.

    Args:
        words: The words of the treebank.
        counts: [entry, (word, tag, count)], sorted by word.
        tag_group: [tag] the group that each tag belongs to.
        options: How to smooth.
    """

    def __init__(
        self, words: Sequence[str], counts: Array, tag_group: Array, options: LexiconOptions
    ) -> None:
        self.options = options
        self.tags = len(tag_group)
        self._word_ids = {word: index for index, word in enumerate(words)}
        self._seen = _Entries(counts[:, 0], counts[:, 1], counts[:, 2].astype(np.float32))
        # One more run, of no entries, stands for any unknown word.
        self._entry_start = run_starts(self._seen.word, len(words) + 1)
        self._group = tag_group
        self._groups = int(tag_group.max()) + 1
        self._members = np.argsort(tag_group, kind="stable")
        self._member_start = run_starts(tag_group[self._members], self._groups)
        # A tag that has many different words is likely to take a new one.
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
        # Parsing threads wait for look-ups, so these are done in advance for the known words.
        self._known_rows = np.column_stack([caseless, self._spelling.rows(words)])
        self.word_group = np.empty(len(words), np.int64)
        self._tag_mass = np.zeros(self.tags)
        for first in range(0, len(words), _WORDS_AT_ONCE):
            chunk = slice(first, first + _WORDS_AT_ONCE)
            joint, self.word_group[chunk] = self._joint(
                self._keys(words[chunk]), options.tag_cutoff
            )
            self._tag_mass += np.bincount(joint.tag, joint.value, self.tags)
        # [tag] the score of a word that is given a tag it never takes. Closed classes score less.
        self.least_scores = np.log(_GIVEN_TAG_WEIGHT * variety / self._tag_mass).astype(np.float32)

    def look_up(self, words: Sequence[str], *, cutoff: bool = True) -> WordScores:
        """Score every tag for each word. An unknown word counts as if it had been seen once.

        Args:
            words: The words to look up.
            cutoff: Whether to rule out unseen tags that fall below `tag_cutoff`.
        """
        table = np.full((len(words), self.tags), -np.inf, np.float32)
        groups = np.empty(len(words), np.int64)
        min_share = self.options.tag_cutoff if cutoff else 0.0
        for first in range(0, len(words), _WORDS_AT_ONCE):
            chunk = slice(first, first + _WORDS_AT_ONCE)
            joint, groups[chunk] = self._joint(self._keys(words[chunk]), min_share)
            table[first + joint.word, joint.tag] = self._scores(joint)
        return WordScores(table, groups)

    def stored_scores(self) -> StoredScores:
        """Compute in advance what `look_up` gives with its cutoff, for a device to keep."""
        known = len(self._word_ids)
        spellings = np.arange(len(self._spelling.table))
        keys = WordKeys(
            np.append(np.arange(known), np.full_like(spellings, known)),
            np.append(self._known_rows[:, 0], np.full_like(spellings, -1)),
            np.append(self._known_rows[:, 1], spellings),
        )
        parts = []
        for first in range(0, len(keys.word), _WORDS_AT_ONCE):
            chunk = WordKeys._make(column[first : first + _WORDS_AT_ONCE] for column in keys)
            joint, _ = self._joint(chunk, self.options.tag_cutoff)
            parts.append((first + joint.word, joint.tag, self._scores(joint).astype(np.float32)))
        row, tag, score = map(np.concatenate, zip(*parts, strict=True))
        return StoredScores(run_starts(row, len(keys.word)), tag, score)

    def stored_rows(self, words: Sequence[str]) -> Array:
        """Return each word's row of `stored_scores`.

        An unknown word that is known in another casing has scores of its own, and gets -1.
        """
        known = len(self._word_ids)
        keys = self._keys(words)
        by_spelling = np.where(keys.caseless < 0, known + keys.spelling, -1)
        return np.where(keys.word < known, keys.word, by_spelling)

    def likeliest_tags(self, words: Sequence[str]) -> Array:
        """Return [word], a tag from the group that each word takes most often."""
        return self._members[self._member_start[self.look_up(words).group]]

    def _entries(self, ids: Array) -> _Entries:
        """Return the counts of some words, numbered by their positions in `ids`."""
        row, entry = expand_runs(self._entry_start[ids], self._entry_start[ids + 1])
        return _Entries(row, self._seen.tag[entry], self._seen.value[entry])

    def _by_group(self, entries: _Entries, words: int) -> Array:
        """Add entries up into a [word, group] table."""
        table = np.zeros((words, self._groups), np.float32)
        np.add.at(
            table.ravel(), entries.word * self._groups + self._group[entries.tag], entries.value
        )
        return table

    def _keys(self, words: Sequence[str]) -> WordKeys:
        unknown = len(self._word_ids)
        ids = np.fromiter(map(self._word_ids.get, words, repeat(unknown)), np.int64, len(words))
        # The known words are stored escaped, so a word that needs escaping is not found at first.
        missed = np.flatnonzero(ids == unknown)
        escaped = [escape(words[index]) for index in missed.tolist()]
        ids[missed] = [self._word_ids.get(word, unknown) for word in escaped]
        new = list(compress(escaped, ids[missed] == unknown))
        caseless, spelling = self._known_rows.take(ids, axis=0, mode="clip").T
        caseless[ids == unknown] = [self._caseless_ids.get(word.lower(), -1) for word in new]
        spelling[ids == unknown] = self._spelling.rows(new)
        return WordKeys(ids, caseless, spelling)

    def _scores(self, joint: _Entries) -> Array:
        """Turn count(word) * P(tag | word) into log P(word | tag)."""
        return np.log(joint.value / self._tag_mass[joint.tag])

    def _group_counts(self, keys: WordKeys) -> tuple[_Entries, Array, Array]:
        """Return the words' entries, and their [word, group] counts before and after smoothing."""
        entries = self._entries(keys.word)
        counts = self._by_group(entries, len(keys.word))
        prior = self._caseless[keys.caseless] - counts + self._spelling.table[keys.spelling]
        prior *= self.options.word_smoothing / prior.sum(axis=1, keepdims=True)
        return entries, counts, counts + prior

    def _joint(self, keys: WordKeys, cutoff: float) -> tuple[_Entries, Array]:
        """Return count(word) * P(tag | word), and each word's likeliest group.

        An unseen group is left out if it has less than `cutoff` times the count of the likeliest.
        """
        # joint = count(word) * P(group | word) * P(tag | group, word), and the last factor is
        # (count(word, tag) + smoothing * the tag's share) / (count(word, group) + smoothing).
        entries, group_counts, smoothed = self._group_counts(keys)
        likely = (smoothed >= cutoff * smoothed.max(axis=1, keepdims=True)) & (smoothed > 0)
        word, group = np.divmod(np.flatnonzero(likely | (group_counts > 0)), self._groups)
        word_counts = np.maximum(group_counts.sum(axis=1), 1)
        smoothing = self.options.split_smoothing
        group_factors = smoothed[word, group] * (word_counts / smoothed.sum(axis=1))[word]
        group_factors /= group_counts[word, group] + smoothing
        of_group, member = expand_runs(self._member_start[group], self._member_start[group + 1])
        word, tag = word[of_group], self._members[member]
        tag_counts = np.zeros((len(keys.word), self.tags), np.float32)
        tag_counts[entries.word, entries.tag] = entries.value
        joint = group_factors[of_group] * (tag_counts[word, tag] + smoothing * self._share[tag])
        return _Entries(word, tag, joint), smoothed.argmax(axis=1)
