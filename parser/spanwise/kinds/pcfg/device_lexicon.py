"""A lexicon that lives on a device, so that word numbers go up in place of tag scores."""

import math

import numpy as np
import torch
from torch import Tensor

from spanwise.grammar.lexicon import Lexicon
from spanwise.kinds.pcfg.word_table import NOT_GIVEN, WindowWords
from spanwise.parsing.labeling import Labeling
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload


class DeviceLexicon:
    """Holds the scores of every known word and of every spelling, as a sparse table."""

    def __init__(self, lexicon: Lexicon, labeling: Labeling, device: torch.device) -> None:
        self._lexicon = lexicon
        self._device = device
        stored = lexicon.stored_scores()
        self._start = stored.start  # The host keeps this, so that it knows every size in advance.
        self._tag = torch.tensor(stored.tag, dtype=torch.int32, device=device)
        self._score = torch.tensor(stored.score, device=device)
        self._group = torch.tensor(labeling.group[: lexicon.tags], device=device)
        self._least_scores = torch.tensor(lexicon.least_scores, device=device)

    def score_words(self, window: WindowWords, cuts_off_tags: bool) -> Tensor:
        """Return [word, tag], the same scores as `word_table.score_words` gives on the host."""
        rows = np.full(len(window.words), -1)
        if cuts_off_tags:  # Only the last try at a sentence does without the cutoff.
            rows = self._lexicon.stored_rows(window.words)
        table = self._stored(rows)
        missing = np.flatnonzero(rows < 0)
        if len(missing):
            words = [window.words[index] for index in missing.tolist()]
            scores = self._lexicon.look_up(words, cutoff=cuts_off_tags).tags
            table.index_copy_(0, upload(missing, self._device), upload(scores, self._device))
        if (window.given == NOT_GIVEN).all():
            return table
        given = upload(window.given, self._device)[:, None]
        restricted = table.maximum(self._least_scores).masked_fill_(self._group != given, -math.inf)
        return torch.where(given == NOT_GIVEN, table, restricted)

    def batch(self, table: Tensor, words: Array) -> Tensor:
        """Return [batch, word, tag], from a window's table and the numbers of a batch's words."""
        return table[upload(words, self._device)]

    def _stored(self, rows: Array) -> Tensor:
        """Return [word, tag] for some rows of the sparse table. A row of -1 has no entries."""
        first = self._start[rows]
        sizes = np.where(rows < 0, 0, self._start[rows + 1] - first)
        total = int(sizes.sum())
        # This is `expand_runs`, with the part that is large done on the device.
        runs = np.stack([sizes, first - (sizes.cumsum() - sizes)]).astype(np.int32)
        size, shift = upload(runs, self._device)
        table = self._score.new_full((len(rows), self._lexicon.tags), -math.inf)
        if total:
            word = torch.repeat_interleave(size, output_size=total)
            entry = torch.arange(total, device=self._device) + shift[word]
            table.index_put_((word, self._tag[entry]), self._score[entry])
        return table
