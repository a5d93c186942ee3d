"""Where each span of a batch lives in a chart that has no padding."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from spanwise.support.arrays import Array, expand_runs
from spanwise.support.device_copies import upload


class Packing:
    """Numbers the words and the spans of a batch.

    Sentences are ranked from the longest down. Each word has a slot: first come all the first
    words, by the rank of their sentences, then all the second words, and so on. A span of w words
    can end at any word from position w - 1 on, and the slots of those words are consecutive. So a
    span's cell in the chart is `cell_offset[width]` plus the slot of its last word.

    Attributes:
        length: The number of words in the longest sentence.
        cells: The number of spans.
        first_slot: [position] the slot of that word of the longest sentence.
        cell_offset: [width]
        position: [slot] the word's position in its sentence.
        sentence: [slot] its sentence's row in the batch.
        ranks: [batch]
        lengths: [batch]
        root_cells: [batch] the cell of each whole sentence.
    """

    def __init__(self, lengths: Array, device: torch.device) -> None:
        self.length = int(lengths.max())
        by_rank = np.argsort(-lengths, kind="stable")
        ranks = np.argsort(by_rank)
        words_at = (lengths > np.arange(self.length)[:, None]).sum(axis=1)  # [position]
        position, rank = expand_runs(np.zeros_like(words_at), words_at)
        first_slot = words_at.cumsum() - words_at
        self._spans = len(position) - first_slot  # [width - 1]
        first_cell = np.append(0, self._spans.cumsum())  # [width - 1]
        cell_offset = np.append(0, first_cell[:-1] - first_slot)
        root_cells = cell_offset[lengths] + first_slot[lengths - 1] + ranks
        self._first_cell: list[int] = first_cell.tolist()
        self.cells = self._first_cell[-1]

        tables = [first_slot, cell_offset, position, by_rank[rank], ranks, lengths, root_cells]
        joined = upload(np.concatenate(tables, dtype=np.int32), device)
        parts = iter(torch.split(joined, [len(table) for table in tables]))
        self.first_slot = next(parts)
        self.cell_offset = next(parts)
        self.position = next(parts)
        self.sentence = next(parts)
        self.ranks = next(parts)
        self.lengths = next(parts)
        self.root_cells = next(parts)

    def cells_of(self, width: int) -> slice:
        """Return the cells of the spans of one width."""
        return slice(self._first_cell[width - 1], self._first_cell[width])

    @cached_property
    def spans(self) -> tuple[Tensor, Tensor, Tensor]:
        """The sentence, the start and the end of the span in each cell."""
        device = self.position.device
        counts = upload(self._spans, device)
        width = torch.repeat_interleave(counts, output_size=self.cells) + 1
        slot = torch.arange(self.cells, device=device) - self.cell_offset[width]
        end = self.position[slot].long() + 1
        return self.sentence[slot].long(), end - width, end

    def unpack(self, table: Tensor, padded_length: int, filler: float) -> Tensor:
        """Turn [column, cell] into [batch, row, column], with the rows of `span_rows`."""
        sentence, start, end = self.spans
        narrower = end - start - 1
        row = narrower * padded_length - narrower * (narrower - 1) // 2 + start
        rows = padded_length * (padded_length + 1) // 2
        padded = table.new_full((len(self.lengths), rows, len(table)), filler)
        return padded.index_put_((sentence, row), table.T)
