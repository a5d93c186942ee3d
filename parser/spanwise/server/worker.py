"""The one thread that runs the models. It joins the requests that are waiting into batches.

It never waits for a batch to fill. A lone request is parsed at once, and those that come meanwhile
make the next batch. A large request comes a piece at a time, and the pieces take turns by fair
queueing, so a small request waits only for the batch that has begun.
"""

import asyncio
import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

from spanwise.parsing.model import Model
from spanwise.parsing.query import Query
from spanwise.parsing.results import Result
from spanwise.server import notices
from spanwise.support.threads import start_abandonable
from spanwise.text.sentences import CheckedSentence

_BATCH_COST = 4_000
_USUAL_LENGTH = 30  # A longer sentence costs more for each word.
_COSTLY_FACTOR = 20

_Outcome = tuple[list[Result], list[str]]  # The results, and any notices.


def is_costly(query: Query) -> bool:
    """Say whether a query needs more than the pruned search for one tree."""
    return not query.may_prune or query.trace or query.vectors or bool(query.beam_width)


@dataclass(eq=False)
class _Piece:
    """Some sentences of one request."""

    model: Model
    query: Query
    sentences: list[CheckedSentence]
    cost: float
    due: float  # When it would be done, if the worker could share its time evenly.
    outcome: "asyncio.Future[_Outcome]"

    @property
    def may_share_a_batch(self) -> bool:
        # Samples depend on a sentence's number. Tags and spans can cause notices and errors.
        has_extras = any(sentence.tags or sentence.constraints for sentence in self.sentences)
        return not (has_extras or self.query.samples)


class Worker:
    """Parses for any number of tasks of an event loop."""

    def __init__(self) -> None:
        self._waiting: list[_Piece] = []
        self._clock = 0.0  # The work that each waiting request would have had, with even shares.
        self._is_closed = False
        self._has_work = threading.Condition()
        start_abandonable(self._work)

    def close(self) -> None:
        """Let the thread end after its present batch."""
        with self._has_work:
            self._is_closed = True
            self._has_work.notify()

    async def parse(
        self, model: Model, sentences: list[CheckedSentence], query: Query
    ) -> AsyncIterator[Result]:
        """Yield each sentence's result, in order."""
        for piece, cost in _cut(sentences, query, query.exact and model.is_slow_if_exact):
            outcome: asyncio.Future[_Outcome] = asyncio.get_running_loop().create_future()
            with self._has_work:
                self._waiting.append(_Piece(model, query, piece, cost, self._clock + cost, outcome))
                self._has_work.notify()
            results, warnings = await outcome
            notices.add(warnings)
            for result in results:
                yield result

    def _work(self) -> None:
        while batch := self._next_batch():
            outcomes = _outcomes_of(batch)
            with suppress(RuntimeError):  # The loop has closed.
                batch[0].outcome.get_loop().call_soon_threadsafe(_deliver, batch, outcomes)

    def _drop_abandoned(self) -> bool:
        """Drop the pieces whose clients have left, and say whether any others are waiting."""
        self._waiting = [piece for piece in self._waiting if not piece.outcome.cancelled()]
        return bool(self._waiting)

    def _next_batch(self) -> list[_Piece]:
        """Take the piece that is due first, and as many of those that ask the same as will fit."""
        with self._has_work:
            self._has_work.wait_for(lambda: self._is_closed or self._drop_abandoned())
            if self._is_closed:
                return []
            first, *others = sorted(self._waiting, key=lambda piece: piece.due)
            batch, self._waiting = [first], []
            room = _BATCH_COST - first.cost if others and first.may_share_a_batch else -1
            for piece in others:
                is_alike = piece.model is first.model and piece.query == first.query
                if is_alike and piece.cost <= room and piece.may_share_a_batch:
                    batch.append(piece)
                    room -= piece.cost
                else:
                    self._waiting.append(piece)
            self._clock += sum(piece.cost for piece in batch) / (1 + len(others))
            return batch


def _cut(
    sentences: list[CheckedSentence], query: Query, is_slow: bool
) -> Iterator[tuple[list[CheckedSentence], float]]:
    """Group sentences into pieces that each fit a batch, and give a rough cost for each."""
    trees = (query.k_best or 0) + (query.samples or 0)
    factor = _COSTLY_FACTOR + trees if is_costly(query) else 1
    piece: list[CheckedSentence] = []
    total = 0.0
    for sentence in sentences:
        words = len(sentence.tokens) + 1
        cost = factor * words * max(words / _USUAL_LENGTH, 1)
        # For constraints, a PCFG copies its grammar for each new set of labels.
        if sentence.constraints or is_slow:
            cost = max(cost, _BATCH_COST)
        if piece and total + cost > _BATCH_COST:
            yield piece, total
            piece, total = [], 0.0
        piece.append(sentence)
        total += cost
    if piece:
        yield piece, total


def _outcomes_of(batch: list[_Piece]) -> list[_Outcome | Exception]:
    """Parse a batch. If anything goes wrong, parse each piece alone, to see whose fault it is."""
    first = batch[0]
    window = first.sentences
    if len(batch) > 1:  # A model tells the sentences of a window apart by their numbers.
        joined = chain.from_iterable(piece.sentences for piece in batch)
        window = [sentence._replace(number=number) for number, sentence in enumerate(joined)]
    try:
        with notices.collecting() as warnings:
            results = iter(list(first.model.parse_window(window, first.query)))
    except Exception as error:
        if len(batch) == 1:
            return [error]
    else:
        if len(batch) == 1 or not warnings:
            return [(list(islice(results, len(piece.sentences))), warnings) for piece in batch]
    return [outcome for piece in batch for outcome in _outcomes_of([piece])]


def _deliver(batch: list[_Piece], outcomes: list[_Outcome | Exception]) -> None:
    for piece, outcome in zip(batch, outcomes, strict=True):
        if piece.outcome.cancelled():
            continue
        if isinstance(outcome, Exception):
            piece.outcome.set_exception(outcome)
        else:
            piece.outcome.set_result(outcome)
