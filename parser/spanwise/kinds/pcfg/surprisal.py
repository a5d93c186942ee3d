"""The surprisal of a batch under a counted PCFG, with notices while a long sentence takes time."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring
from spanwise.parsing.chart_queries import ChartBatch
from spanwise.parsing.results import Answer
from spanwise.text.sentences import CheckedSentence

if TYPE_CHECKING:
    from spanwise.chart.prefixes import Prefixes

log = logging.getLogger(__name__)

_LONG_SENTENCE = 100
_USUAL_SENTENCE = 20
_SECONDS_BETWEEN_NOTICES = 10


def surprisals_of(
    backend: Backend, batch: ChartBatch, answers: Sequence[Answer]
) -> list[list[float]]:
    """Return each sentence's bits. The scores of its `answers` say how to scale its chart."""
    grammar, (tag_scores, lengths, _) = batch.grammar, batch.scores
    prefixes = grammar.derived(_prefixes_of)
    best = np.array([-np.inf if isinstance(own, str) else own.score for own in answers])
    scaled = backend.scaled_chart(grammar, batch.scores, best)
    if scaled is None:
        chart = backend.chart(grammar, batch.scores, Semiring.SUM)
        (on_host,) = backend.start_download(tag_scores)()
        return prefixes.surprisals(chart, on_host, lengths)
    found = prefixes.surprisals_if_safe(*scaled, tag_scores, lengths)

    def by_logs(row: int) -> list[float]:
        alone = Batch(tag_scores[row : row + 1, : lengths[row]], lengths[row : row + 1])
        return prefixes.surprisals(backend.chart(grammar, alone, Semiring.SUM), *alone[:2])[0]

    return [bits or by_logs(row) for row, bits in enumerate(found)]


@contextmanager
def reporting_progress(longest: CheckedSentence) -> Iterator[None]:
    """State what a batch with a long sentence will cost, and say now and then that it goes on."""
    words, began, is_done = len(longest.tokens), time.monotonic(), threading.Event()

    def report() -> None:
        while not is_done.wait(_SECONDS_BETWEEN_NOTICES):
            message = "sentence %d: still finding its surprisal, after %.0f s"
            log.info(message, longest.number + 1, time.monotonic() - began)

    if words >= _LONG_SENTENCE:
        log.info(
            "sentence %d has %d words; surprisal takes time in the cube of the length, so this "
            "costs as much as %d sentences of %d words, or more",
            *(longest.number + 1, words, (words / _USUAL_SENTENCE) ** 3, _USUAL_SENTENCE),
        )
        threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        is_done.set()


def _prefixes_of(grammar: CompiledGrammar) -> "Prefixes":
    from spanwise.chart.prefixes import Prefixes  # It imports Numba.

    binary, unary = (np.exp(s, dtype=float) for s in (grammar.binary_scores, grammar.unary_scores))
    # Relative frequencies in a treebank never leak to infinite trees (Chi and Geman 1998).
    return Prefixes(grammar.rules, binary, unary, np.ones(grammar.rules.symbols))
