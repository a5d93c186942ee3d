"""Lexicon scores for a window of sentences, computed once for each distinct word."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from spanwise.grammar.lexicon import Lexicon, WordScores
from spanwise.parsing.labeling import Labeling
from spanwise.support.arrays import Array, number_distinct
from spanwise.text.sentences import CheckedSentence

NOT_GIVEN = -1


class WindowWords:
    """Numbers the distinct words of some sentences. A word with a given tag is a separate word.

    Attributes:
        words: The distinct words.
        given: [word] the group of its given tag, or NOT_GIVEN.
        lengths: [sentence] the number of its words.
    """

    def __init__(self, labeling: Labeling, sentences: Sequence[CheckedSentence]) -> None:
        token_lists = [sentence.tokens for sentence in sentences]
        self.lengths = np.fromiter(map(len, token_lists), np.int32, len(sentences))
        self._first_token = np.cumsum(self.lengths) - self.lengths
        if not any(sentence.tags for sentence in sentences):
            self.words, self._tokens = number_distinct(token_lists)
            self.given = np.full(len(self.words), NOT_GIVEN)
            return
        tagged = (
            zip(sentence.tokens, sentence.tags or repeat(None), strict=False)
            for sentence in sentences
        )
        pairs, self._tokens = number_distinct(tagged)
        self.words = [word for word, _ in pairs]
        self.given = np.array([labeling.tag_groups[tag] if tag else NOT_GIVEN for _, tag in pairs])

    def batch(self, indices: list[int]) -> Array:
        """Return [batch, word], the numbers of the words of the sentences with these indices.

        The padding repeats each sentence's first word.
        """
        lengths = self.lengths[indices]
        position = np.arange(lengths.max())
        padded_position = np.where(position < lengths[:, None], position, 0)
        return self._tokens[self._first_token[indices, None] + padded_position]


def score_words(
    lexicon: Lexicon, labeling: Labeling, window: WindowWords, cuts_off_tags: bool
) -> WordScores:
    """Look up a window's words. A word with a given tag can take only the splits of that tag."""
    scores = lexicon.look_up(window.words, cutoff=cuts_off_tags)
    rows = np.flatnonzero(window.given != NOT_GIVEN)
    allowed = labeling.group[: lexicon.tags] == window.given[rows, None]  # [word, tag]
    possible = np.maximum(scores.tags[rows], lexicon.least_scores)
    scores.tags[rows] = np.where(allowed, possible, -np.inf)
    return scores
