"""Sort by length, fill batches to a memory budget, and restore the order."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from spanwise.chart.backends.base import Backend

Output = TypeVar("Output")

_MOST_PADDING = 1.5  # The longest sentence of a batch against the shortest; cost grows as its cube.


def run_batches(
    backend: Backend,
    lengths: Sequence[int],
    batch_size: Callable[[int], int],
    work: Callable[[list[int]], Sequence[Output]],
    too_large: Output,
) -> list[Output]:
    """Call `work` on batches of indices, longest first, and return its outputs in input order.

    A batch that runs out of memory is halved. A sentence that does so alone gets `too_large`.
    """

    def attempt(batch: list[int]) -> Sequence[Output]:
        try:
            return work(batch)
        except Exception as error:
            if not backend.is_out_of_memory(error):
                raise
        # Only here, past the handler, are the failed attempt's tensors freed.
        half = len(batch) // 2
        return [*attempt(batch[:half]), *attempt(batch[half:])] if half else [too_large]

    order = sorted(range(len(lengths)), key=lengths.__getitem__, reverse=True)
    alone: list[list[int]] = []
    shared: list[list[int]] = []
    done = 0
    while done < len(order):
        longest = lengths[order[done]]
        size = batch_size(longest)
        batch = order[done : done + max(size, 1)]
        while longest > _MOST_PADDING * lengths[batch[-1]] + 4:
            batch.pop()
        (shared if size else alone).append(batch)
        done += len(batch)

    results: list[Sequence[Output]] = []
    # A sentence over the budget still gets its parse, but with no other beside it in memory.
    for batch in alone:
        with backend.running():
            results.append(attempt(batch))
    with backend.running():
        if min(backend.workers, len(shared)) > 1:
            with ThreadPoolExecutor(backend.workers) as pool:
                results += pool.map(attempt, shared)
        else:
            results += map(attempt, shared)
    outputs = (output for batch_outputs in results for output in batch_outputs)
    by_index = dict(zip(order, outputs, strict=True))
    return [by_index[index] for index in range(len(lengths))]
