"""Lexicon scores for a window of sentences, computed once for each distinct word."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spanwise.grammar.lexicon import Lexicon
from spanwise.kinds.pcfg.coarse import CoarseGrammar
from spanwise.parsing.labeling import Labeling
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence


class Rows(NamedTuple):
    """Padding repeats each sentence's first word."""

    tags: Array  # [batch, word, tag]
    coarse_tags: Array  # [batch, word, coarse tag]
    groups: Array  # [batch, word] the likeliest tag group


class WordTable:
    """A word with a given tag counts as another word."""

    def __init__(
        self,
        lexicon: Lexicon,
        coarse: CoarseGrammar,
        labeling: Labeling,
        jobs: Sequence[CheckedSentence],
        cutoff: bool,
    ) -> None:
        ids: dict[str | tuple[str, str | None], int] = {}
        tokens = []
        for job in jobs:
            if job.tags:
                labeling.given_tags(job)
            keys = zip(job.tokens, job.tags, strict=True) if job.tags else job.tokens
            tokens += [ids.setdefault(key, len(ids)) for key in keys]
        self.lengths = np.array([len(job.tokens) for job in jobs], np.int32)
        self._tokens, self._first_token = np.array(tokens), np.cumsum(self.lengths) - self.lengths
        words = [key if isinstance(key, str) else key[0] for key in ids]
        tags, groups = lexicon.look_up(words, cutoff=cutoff)
        given = {
            row: labeling.tag_groups[key[1]]
            for key, row in ids.items()
            if isinstance(key, tuple) and key[1]
        }
        if given:
            rows, wanted = list(given), np.array(list(given.values()))
            allowed = labeling.group[: lexicon.tags] == wanted[:, None]  # [word, tag]
            tags[rows] = np.where(allowed, np.maximum(tags[rows], lexicon.least_scores), -np.inf)
        self._tables = tags, coarse.tag_scores(tags), groups

    def rows(self, indices: list[int]) -> Rows:
        lengths = self.lengths[indices]
        position = np.arange(lengths.max())
        words = self._tokens[
            self._first_token[indices, None] + position * (position < lengths[:, None])
        ]
        return Rows._make(table.take(words, axis=0) for table in self._tables)
