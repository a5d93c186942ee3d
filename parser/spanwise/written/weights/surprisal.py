"""Surprisal under a written grammar."""

import logging
import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import torch

from spanwise.chart.backends import BATCH_MEMORY_MB
from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.torch.closure import summed_chains
from spanwise.chart.backends.torch.tables import ChartInput, device_layout
from spanwise.chart.compiled import Semiring
from spanwise.chart.prefixes import Prefixes, bits_of
from spanwise.support.arrays import Array
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.chart_form import ChartForm
from spanwise.written.rules.equations import least_costs, log_totals
from spanwise.written.weights.decimal_prefixes import DecimalPrefixes

log = logging.getLogger(__name__)

_LEAK = 1e-5  # A smaller loss may be the rounding of weights, or of a sum that converges slowly.
_MOST_ROUNDS = 3000
_SETTLED = 1e-15
_TINY_WEIGHT = 1e-20  # A few rules of this weight may underflow together, within a single word.


class Surprisal:
    """The tables of one weighted grammar. Its sums are in float64, unless that could underflow."""

    def __init__(self, grammar: Cfg) -> None:
        form = self._form = ChartForm(grammar)
        self._word_ids = grammar.word_ids
        weights = np.array([rule.weight for rule in grammar.rules])
        empty = form.empty_probabilities(weights)
        binary, unary, self._lexical = (
            origins.probabilities(weights, empty)
            for origins in (form.binary, form.unary, form.lexical)
        )
        self._of_empty_sentence = empty[form.start]
        termination = _termination_probabilities(form, binary, unary, self._lexical)
        total = termination[form.rules.root] + self._of_empty_sentence
        if total < 1 - _LEAK:
            log.warning(
                "the grammar's sentences have a total probability of %.6g, since the rest leaks to "
                "infinite trees or is missing from its weights; each first word bears that loss",
                total,
            )
        self._prefixes = Prefixes(form.rules, binary, unary, termination)
        self._in_decimals = cache(partial(DecimalPrefixes, form.rules, binary, unary, termination))
        self._has_tiny_weights = bool(((weights > 0) & (weights < _TINY_WEIGHT)).any())
        self._backend = TorchBackend("cpu", 1, BATCH_MEMORY_MB << 20)
        tables = device_layout(form.rules, self._backend.device)
        chains = summed_chains(form.rules, torch.from_numpy(unary).log())
        self._scores = tables, torch.from_numpy(binary).log()[tables.rule_source], chains

    def __call__(self, tokens: Sequence[str]) -> list[float]:
        """Return the bits of each word, and then those of the sentence's end."""
        if not tokens:
            probability = self._of_empty_sentence
            return [abs(math.log2(probability)) if probability else math.inf]
        words = [self._word_ids.get(token, self._form.unknown_word) for token in tokens]
        tags = torch.from_numpy(self._form.entries([words]).summed(self._lexical)).log()
        lengths = np.array([len(words)])
        scores = ChartInput(*self._scores, tags, None, lengths)
        chart = self._backend.whole_chart(scores, Semiring.SUM).numpy()
        (total,) = self._prefixes.totals(chart, len(words), lengths, -math.inf)
        if not self._has_tiny_weights:
            (bits,) = self._prefixes.surprisals(chart, tags.numpy(), lengths)
            if total == -math.inf or math.inf not in bits:  # Otherwise a prefix has underflowed.
                return bits
        logs = self._in_decimals().log_prefixes(chart[0], tags.numpy()[0])
        with np.errstate(invalid="ignore"):
            return bits_of(logs, total, len(words))


def _termination_probabilities(form: ChartForm, binary: Array, unary: Array, words: Array) -> Array:
    """Return [symbol], the probability of deriving a sentence of one word or more.

    That is the least fixed point of the rules. Plain iteration mostly finds it at once. A grammar
    on the edge of leaking needs Newton's method, which is much slower on a large one.
    """
    symbols = form.rules.symbols
    (parent, left, right), (top, bottom) = form.rules.binary.T, form.rules.unary.T
    of_words = np.bincount(form.lexical_tag, words, symbols).astype(float)
    totals = of_words
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ROUNDS):
            last = totals
            totals = of_words + np.bincount(parent, binary * last[left] * last[right], symbols)
            totals += np.bincount(top, unary * last[bottom], symbols)
            if np.isfinite(totals).all() and (totals - last <= _SETTLED * totals).all():
                return totals
    ways: dict[int, list[tuple[float, tuple[int, ...]]]] = {}
    tables = form.rules.binary, form.rules.unary, np.arange(symbols)[:, None]
    for table, weights in zip(tables, (binary, unary, of_words), strict=True):
        for (symbol, *children), weight in zip(table.tolist(), weights.tolist(), strict=True):
            if weight:
                ways.setdefault(symbol, []).append((math.log(weight), tuple(children)))
    finite = least_costs(
        {key: [(0, below) for _, below in own] for key, own in ways.items()}
    ).keys()
    found = log_totals({key: [w for w in ways[key] if finite >= set(w[1])] for key in finite})
    return np.exp([found.get(symbol, -math.inf) for symbol in range(symbols)])
