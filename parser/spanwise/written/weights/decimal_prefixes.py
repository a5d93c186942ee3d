"""The pass of `chart/prefixes.py` for one sentence, in decimals, which never underflow."""

from decimal import Decimal

import numpy as np

from spanwise.chart.layout import layout_of, span_rows
from spanwise.chart.prefixes import left_corners
from spanwise.chart.rules import Rules
from spanwise.support.arrays import Array


def _decimals(floats: Array) -> Array:
    return np.array(list(map(Decimal, floats.tolist())), object)


def _from_logs(logs: Array) -> Array:
    found = np.zeros(logs.shape, object)
    is_possible = logs > -np.inf
    found[is_possible] = [Decimal(score).exp() for score in logs[is_possible].tolist()]
    return found


class DecimalPrefixes:
    """The tables of one grammar. The arguments are those of `Prefixes`."""

    def __init__(self, rules: Rules, binary: Array, unary: Array, termination: Array) -> None:
        self._rules = rules
        self._binary = _decimals(binary)
        self._left_corners = left_corners(
            rules, self._binary, _decimals(unary), _decimals(termination)
        )

    def log_prefixes(self, chart: Array, tag_scores: Array) -> Array:
        """Return [word + 1], given one sentence's [row, column] chart and [word, tag] scores."""
        (length, tags), symbols = tag_scores.shape, self._rules.symbols
        rows, longest = span_rows(length), layout_of(self._rules).longest
        parent, left, right = self._rules.binary.T
        forward = np.zeros((length, symbols), object)
        forward[0, self._rules.root] = 1
        logs = [0.0]
        for end in range(length):
            for start in range(end):
                scores = chart[rows[start, end], :symbols]
                inside = _from_logs(np.where(longest[:symbols] >= end - start, scores, -np.inf))
                used = np.flatnonzero(inside.astype(bool)[left])
                weights = self._binary[used] * forward[start, parent[used]] * inside[left[used]]
                np.add.at(forward[end], right[used], weights)
            self._left_corners.spread(forward[end])
            prefix = sum(forward[end, :tags] * _from_logs(tag_scores[end]), Decimal(0))
            logs.append(float(prefix.ln()))
        return np.array(logs)
