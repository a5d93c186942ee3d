"""Running work on batches of sentences that are of similar length and that fit in memory."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import TypeAlias, TypeVar

from spanwise.chart.backends.base import Backend
from spanwise.support.threads import map_on_threads

Output = TypeVar("Output")
# What the work on a batch gives: its outputs, or a function that waits for a device and goes on.
Started: TypeAlias = Sequence[Output] | Callable[[], "Started[Output]"]

# A batch's longest sentence is at most this many times as long as its shortest, plus a few words.
# Padding is costly, because a chart's work grows with the cube of the length.
_MAX_LENGTH_RATIO = 1.5
_FREE_PADDING_WORDS = 4
_QUICK_LENGTH = 40


def run_batches(
    backend: Backend,
    lengths: Sequence[int],
    batch_size: Callable[[int], int],
    work: Callable[[list[int]], Started[Output]],
    too_large: Output,
) -> list[Output]:
    """Run `work` on every sentence, in batches. A batch that runs out of memory is halved.

    Args:
        backend: Says how many batches may run at once.
        lengths: The length of each sentence.
        batch_size: Says how many sentences of a length fit in the memory budget.
        work: Takes the indices of a batch, longest first, and returns an output for each. If it
            returns a function instead, the next batch is started before that function is called. So
            the device has work to do while the host builds trees. That function may return another,
            which is called after one more batch has been started.
        too_large: The output for a sentence that runs out of memory by itself.

    Returns:
        The output for each sentence, in the order of `lengths`.
    """
    attempt = partial(_attempt, backend, work)
    retry = partial(_retry, attempt, too_large)
    oversized, batches = _plan_batches(lengths, batch_size)
    # One call of compiled code may then take seconds, which Ctrl-C must not have to wait for.
    is_slow = not backend.queues_work and max(lengths, default=0) > _QUICK_LENGTH
    with backend.running():
        if backend.queues_work:
            found = _run_overlapped(backend, work, batches)
        elif is_slow or (backend.workers > 1 and len(batches) > 1):
            found = map_on_threads(attempt, batches, backend.workers)
        else:
            found = list(map(attempt, batches))
    by_index: dict[int, Output] = {}
    for batch, outputs in zip_longest([*batches, *oversized], found):
        if outputs is None:
            # A batch that failed, or a sentence over the budget, runs with nothing else in memory.
            with backend.running():
                outputs = map_on_threads(retry, [batch], 1)[0] if is_slow else retry(batch)
        by_index.update(zip(batch, outputs, strict=True))
    return [by_index[index] for index in range(len(lengths))]


def may_pad(length: int, longest: int) -> bool:
    """Say whether two lengths are close enough to share a batch."""
    return longest <= _MAX_LENGTH_RATIO * length + _FREE_PADDING_WORDS


def finished(started: Started[Output]) -> Sequence[Output]:
    """Return the outputs of a batch, and wait for them if they are not ready."""
    while callable(started):
        started = started()
    return started


def followed_by(
    started: Started[Output], step: Callable[[Sequence[Output]], Started[Output]]
) -> Started[Output]:
    """Add a step to the work on a batch. It runs as soon as the outputs are there."""
    return (lambda: followed_by(started(), step)) if callable(started) else step(started)


def _attempt(
    backend: Backend, work: Callable[[list[int]], Started[Output]], batch: list[int]
) -> Sequence[Output] | None:
    """Run one batch to its end. Return None if memory runs out."""
    return _finish(backend, _start(backend, work, batch))


def _retry(
    attempt: Callable[[list[int]], Sequence[Output] | None], too_large: Output, batch: list[int]
) -> Sequence[Output]:
    """Run a batch that was too large in ever smaller halves."""
    if len(batch) == 1:
        return attempt(batch) or [too_large]
    outputs: list[Output] = []
    for half in batch[: len(batch) // 2], batch[len(batch) // 2 :]:
        outputs += (attempt(half) if len(half) > 1 else None) or _retry(attempt, too_large, half)
    return outputs


def _run_overlapped(
    backend: Backend, work: Callable[[list[int]], Started[Output]], batches: list[list[int]]
) -> list[Sequence[Output] | None]:
    """Start each batch before finishing the last. One that runs out of memory gives None."""
    states: list[Started[Output] | None] = []
    in_flight: list[int] = []
    for number, batch in enumerate(batches):
        states.append(_start(backend, work, batch))
        for earlier in in_flight:
            if callable(step := states[earlier]):
                states[earlier] = _unless_out_of_memory(backend, step)
        in_flight = [index for index in (*in_flight, number) if callable(states[index])]
    return [_finish(backend, state) for state in states]


def _start(
    backend: Backend, work: Callable[[list[int]], Started[Output]], batch: list[int]
) -> Started[Output] | None:
    return _unless_out_of_memory(backend, partial(work, batch))


def _finish(backend: Backend, started: Started[Output] | None) -> Sequence[Output] | None:
    return None if started is None else _unless_out_of_memory(backend, partial(finished, started))


def _unless_out_of_memory(backend: Backend, step: Callable[[], Output]) -> Output | None:
    """Return None if memory runs out. Leaving the handler frees the failed step's tensors."""
    try:
        return step()
    except Exception as error:
        if not backend.is_out_of_memory(error):
            raise
    return None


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
        while not may_pad(lengths[batch[-1]], longest):
            batch.pop()
        if size:
            batches.append(batch)
        else:
            oversized.append(batch)
        done += len(batch)
    return oversized, batches
