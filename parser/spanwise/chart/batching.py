"""Running work on batches of sentences that are of similar length and that fit in memory."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from spanwise.chart.backends.base import Backend

Output = TypeVar("Output")

# A batch's longest sentence is at most this many times as long as its shortest, plus a few words.
# Padding is costly, because a chart's work grows with the cube of the length.
_MAX_LENGTH_RATIO = 1.5
_FREE_PADDING_WORDS = 4


def run_batches(
    backend: Backend,
    lengths: Sequence[int],
    batch_size: Callable[[int], int],
    work: Callable[[list[int]], Sequence[Output]],
    too_large: Output,
) -> list[Output]:
    """Run `work` on every sentence, in batches. A batch that runs out of memory is halved.

    Args:
        backend: Says how many batches may run at once.
        lengths: The length of each sentence.
        batch_size: Says how many sentences of a length fit in the memory budget.
        work: Takes the indices of a batch, longest first, and returns an output for each.
        too_large: The output for a sentence that runs out of memory by itself.

    Returns:
        The output for each sentence, in the order of `lengths`.
    """

    def attempt(batch: list[int]) -> Sequence[Output]:
        try:
            return work(batch)
        except Exception as error:
            if not backend.is_out_of_memory(error):
                raise
        # The retry is outside the handler, which keeps the failed attempt's tensors alive.
        if len(batch) == 1:
            return [too_large]
        half = len(batch) // 2
        return [*attempt(batch[:half]), *attempt(batch[half:])]

    oversized, batches = _plan_batches(lengths, batch_size)
    results: list[Sequence[Output]] = []
    # A sentence over the budget is still parsed, but with nothing else in memory beside it.
    for batch in oversized:
        with backend.running():
            results.append(attempt(batch))
    with backend.running():
        if backend.workers > 1 and len(batches) > 1:
            with ThreadPoolExecutor(backend.workers) as pool:
                results += pool.map(attempt, batches)
        else:
            results += map(attempt, batches)
    by_index: dict[int, Output] = {}
    for batch, outputs in zip([*oversized, *batches], results, strict=True):
        by_index.update(zip(batch, outputs, strict=True))
    return [by_index[index] for index in range(len(lengths))]


def _plan_batches(
    lengths: Sequence[int], batch_size: Callable[[int], int]
) -> tuple[list[list[int]], list[list[int]]]:
    """Return the batches of one sentence that exceed the memory budget, and the other batches."""
    order = sorted(range(len(lengths)), key=lengths.__getitem__, reverse=True)
    oversized: list[list[int]] = []
    batches: list[list[int]] = []
    done = 0
    while done < len(order):
        longest = lengths[order[done]]
        size = batch_size(longest)
        batch = order[done : done + max(size, 1)]
        while longest > _MAX_LENGTH_RATIO * lengths[batch[-1]] + _FREE_PADDING_WORDS:
            batch.pop()
        if size:
            batches.append(batch)
        else:
            oversized.append(batch)
        done += len(batch)
    return oversized, batches
