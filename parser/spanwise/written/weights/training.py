"""Learning a written grammar's weights from plain sentences, by inside-outside (Baker 1979)."""

import logging
import marshal
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np
import torch

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence, SentenceError
from spanwise.written.algorithms.choosing import MAX_LENGTH
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.chart_form import ChartForm
from spanwise.written.weights.expected_counts import ExpectedCounts

log = logging.getLogger(__name__)

_WINDOW_WORDS = 1 << 16
_UNEVENNESS = 0.2  # Exactly equal weights would keep symbols that look alike from ever parting.
_SETTLED = 1e-7  # Training stops once a pass gains no more than this share of the log-likelihood.
# A rule with a smaller count gets weight 0, and not one of hundreds of digits.
_LEAST_COUNT = 1e-30

# Each distinct sentence's words, with how often it occurs and the number of its first occurrence.
Window = dict[tuple[int, ...], list[int]]


class TrainingOptions(NamedTuple):
    """The arguments of `Grammar.train`, and how a message names a sentence, given its number."""

    iterations: int
    seed: int
    device: str
    on_pass: Callable[[float], object] | None = None
    place_of: Callable[[int], str] = "sentence {}".format


def trained(grammar: Cfg, sentences: Iterable[CheckedSentence], options: TrainingOptions) -> Cfg:
    """Return the same rules with new weights. The sentences are read once, and kept in a file."""
    if not isinstance(options.iterations, int) or options.iterations < 1:
        raise SpanwiseError(f"iterations should be 1 or more, not {options.iterations!r}")
    if not isinstance(options.seed, int) or options.seed < 0:
        raise SpanwiseError(f"a seed should be a whole number of 0 or more, not {options.seed!r}")
    form = ChartForm(grammar)
    parents = np.array([rule.left for rule in grammar.rules])
    weights = np.array([rule.weight for rule in grammar.rules])
    if not grammar.weighted:
        weights = 1 + _UNEVENNESS * (np.random.default_rng(options.seed).random(len(weights)) - 0.5)
    weights = _normalized(weights, parents, weights)
    history: list[float] = []
    with tempfile.TemporaryFile() as file, torch.inference_mode(False), torch.enable_grad():
        for window in _windows(sentences, grammar, form.unknown_word):
            marshal.dump(window, file)
        while len(history) < options.iterations and not _has_settled(history):
            counts = ExpectedCounts(form, weights, options.device)
            history.append(_read_text(file, counts, None if history else options.place_of))
            log.info("pass %d: log-likelihood %.4f", len(history), history[-1])
            if options.on_pass:
                options.on_pass(history[-1])
            found = counts.of_written_rules()
            weights = _normalized(np.where(found < _LEAST_COUNT, 0, found), parents, weights)
    # The last digits are only rounding, and would make 0.25 print as 0.24999999999999997.
    rounded = (float(f"{weight:.12g}") for weight in weights.tolist())
    rules = [rule._replace(weight=w) for rule, w in zip(grammar.rules, rounded, strict=True)]
    return Cfg(grammar.names, rules, grammar.start, True)


def _windows(sentences: Iterable[CheckedSentence], grammar: Cfg, unknown: int) -> Iterator[Window]:
    window: Window = {}
    size = 0
    for number, tokens, tags, constraints, _ in sentences:
        if tags or constraints:
            raise SentenceError(
                number, "training takes plain sentences, with no tags or constraints"
            )
        if not tokens and grammar.start not in grammar.nullable:
            continue  # This is only a blank line.
        words = tuple(grammar.word_ids.get(token, unknown) for token in tokens)
        if unknown in words or len(words) > MAX_LENGTH:
            words = (unknown,)  # This fails as quickly as can be.
        if words not in window:
            size += len(words)
        window.setdefault(words, [0, number])[0] += 1
        if size >= _WINDOW_WORDS:
            yield window
            window, size = {}, 0
    if window:
        yield window


def _read_text(
    file: IO[bytes], counts: ExpectedCounts, place_of: Callable[[int], str] | None
) -> float:
    """Return the log-likelihood. With `place_of`, also report the sentences that have no parse."""
    likelihood, total, failed, first_failed = 0.0, 0, 0, None
    end = file.seek(0, 2)
    file.seek(0)
    while file.tell() < end:
        window: Window = marshal.load(file)
        times, numbers = np.array(list(window.values())).T
        logs = counts.add(list(window), times)
        is_parsed = logs > -math.inf
        likelihood += logs[is_parsed] @ times[is_parsed]
        total += times.sum()
        failed += times[~is_parsed].sum()
        if first_failed is None and not is_parsed.all():
            first_failed = int(numbers[~is_parsed].min())
    if not total:
        raise SpanwiseError("there is no sentence to learn from")
    if place_of and first_failed is not None:
        message = (
            f"{failed} of {total} sentences have no parse; the first is {place_of(first_failed)}"
        )
        if failed == total:
            raise SpanwiseError(f"{message}; `spanwise grammar parse` says why")
        log.warning("%s. They are left out", message)
    return float(likelihood)


def _has_settled(history: list[float]) -> bool:
    """A gain that is small but growing does not count, since a symmetric start gives those."""
    if len(history) < 3:
        return False
    earlier_gain, gain = np.diff(history[-3:])
    return bool(gain <= _SETTLED * abs(history[-1]) and gain <= max(earlier_gain, 0))


def _normalized(counts: Array, parents: Array, otherwise: Array) -> Array:
    """Divide each rule's count by its parent's. A parent with none keeps the other weights."""
    totals = np.bincount(parents, counts)[parents]
    return np.divide(counts, totals, out=otherwise.copy(), where=totals > 0)
