"""Lexicon scores for a window of sentences, computed once for each distinct word."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spanwise.grammar.lexicon import Lexicon
from spanwise.kinds.pcfg.coarse import CoarseGrammar
from spanwise.parsing.labeling import Labeling
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence


class BatchScores(NamedTuple):
    """What the lexicon says of one batch. The padding repeats each sentence's first word."""

    tags: Array  # [batch, word, tag]
    coarse_tags: Array  # [batch, word, coarse tag]
    groups: Array  # [batch, word] the likeliest tag group


class WordTable:
    """The tag scores of some sentences. A word with a given tag counts as a separate word."""

    def __init__(
        self,
        lexicon: Lexicon,
        coarse: CoarseGrammar,
        labeling: Labeling,
        sentences: Sequence[CheckedSentence],
        cuts_off_tags: bool,
    ) -> None:
        ids: dict[str | tuple[str, str | None], int] = {}
        tokens = []
        for sentence in sentences:
            if sentence.tags:
                labeling.given_tags(sentence)  # This refuses a tag that the model lacks.
            keys = (
                zip(sentence.tokens, sentence.tags, strict=True)
                if sentence.tags
                else sentence.tokens
            )
            tokens += [ids.setdefault(key, len(ids)) for key in keys]
        self.lengths = np.array([len(sentence.tokens) for sentence in sentences], np.int32)
        self._tokens = np.array(tokens)
        self._first_token = np.cumsum(self.lengths) - self.lengths
        words = [key if isinstance(key, str) else key[0] for key in ids]
        tags, groups = lexicon.look_up(words, cutoff=cuts_off_tags)
        given = {
            row: labeling.tag_groups[key[1]]
            for key, row in ids.items()
            if isinstance(key, tuple) and key[1]
        }
        if given:
            rows = list(given)
            wanted = np.array(list(given.values()))
            allowed = labeling.group[: lexicon.tags] == wanted[:, None]  # [word, tag]
            tags[rows] = np.where(allowed, np.maximum(tags[rows], lexicon.least_scores), -np.inf)
        self._tables = tags, coarse.tag_scores(tags), groups

    def batch(self, indices: list[int]) -> BatchScores:
        """Return the scores of the sentences with these indices, padded to the longest."""
        lengths = self.lengths[indices]
        position = np.arange(lengths.max())
        padded_position = np.where(position < lengths[:, None], position, 0)  # [batch, word]
        words = self._tokens[self._first_token[indices, None] + padded_position]
        return BatchScores._make(table.take(words, axis=0) for table in self._tables)
