"""Cutting an epoch into batches, and sharing the batches of an update among processes."""

from typing import NamedTuple

import numpy as np

from spanwise.neural.constants import EDGE_WORDS
from spanwise.parsing.training_input import draw_epoch
from spanwise.support.arrays import Array
from spanwise.support.process_group import ProcessGroup

_SEED_RANGE = 1 << 32


class Batch(NamedTuple):
    """Some training sentences, and the seed of their dropout, whichever process takes them."""

    sentences: list[int]
    seed: int


def batches_of_epoch(
    weights: Array, lengths: Array, batch_words: int, seed: int, epoch: int
) -> list[Batch]:
    """Draw an epoch's sentences by their weights, and put them in batches."""
    rng = np.random.default_rng([seed, epoch])
    groups = group_by_length(draw_epoch(weights, seed, epoch), lengths, batch_words, rng)
    return list(map(Batch, groups, rng.integers(_SEED_RANGE, size=len(groups)).tolist()))


def group_by_length(
    drawn: Array, lengths: Array, batch_words: int, rng: np.random.Generator
) -> list[list[int]]:
    """Group the `drawn` sentences by length into shuffled batches of about `batch_words`."""
    shortest_first = drawn[np.lexsort((rng.random(len(drawn)), lengths[drawn]))]
    batches: list[list[int]] = []
    for index in shortest_first.tolist():
        padded_length = lengths.item(index) + EDGE_WORDS
        if not batches or (len(batches[-1]) + 1) * padded_length > batch_words:
            batches.append([])
        batches[-1].append(index)
    return [batches[index] for index in rng.permutation(len(batches))]


def own_share(update: list[Batch], batches_per_update: int, group: ProcessGroup) -> list[Batch]:
    """Deal out an update's batches, and return this process's.

    A run that resumes on more processes than an update has batches cuts each batch into parts.
    """
    parts = -(-group.size // batches_per_update)
    cut = [
        Batch(batch.sentences[part::parts], batch.seed + part)
        for batch in update
        for part in range(parts)
    ]
    return [batch for batch in cut[group.rank :: group.size] if batch.sentences]
