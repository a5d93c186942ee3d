"""How near the exact kernel comes to this processor's arithmetic limit."""

from functools import partial
from typing import Any

import numba
import numpy as np

from benchmarks.measure import median_seconds, show
from benchmarks.setting import Setting, load_pcfg
from spanwise.chart.backends.cpu.backend import LANES
from spanwise.chart.backends.cpu.lanes import MaxMode, empty_total, load, plus, store, times, total
from spanwise.chart.backends.cpu.workspace import Workspace
from spanwise.chart.compiled import Batch, Semiring
from spanwise.chart.layout import Layout

_VECTORS = 256
_ROUNDS = 40_000
_RUNNING_TOTALS = 6


def _max_plus(mode: Any, data: Any, rounds: int) -> None:
    """Independent running maxima in registers, fed from the first-level cache."""
    a = b = c = d = e = f = empty_total(mode)
    for _ in range(rounds):
        for index in range(_VECTORS - _RUNNING_TOTALS):
            x = load(mode, data, index)
            y = load(mode, data, index + 2)
            z = load(mode, data, index + 4)
            p, q = load(mode, data, _VECTORS), load(mode, data, _VECTORS + 1)
            a, b = plus(mode, a, times(x, p)), plus(mode, b, times(x, q))
            c, d = plus(mode, c, times(y, p)), plus(mode, d, times(y, q))
            e, f = plus(mode, e, times(z, p)), plus(mode, f, times(z, q))
    for index, running in enumerate((a, b, c, d, e, f)):
        store(data, index, total(mode, running))


def _operations(layout: Layout, length: int) -> int:
    """The add-and-max steps of CKY over this layout, were nothing skipped."""
    is_word = layout.longest == 1
    two_words = is_word[layout.pair_left] & is_word[layout.pair_right]
    chains = int(
        (layout.base[layout.chain_top] >= layout.symbols)[~is_word[layout.chain_bottom]].sum()
    )
    one_split = (
        int((~two_words).sum()) - layout.wide_pairs + int((~two_words[layout.rule_pair]).sum())
    )
    only_two = int(two_words.sum() + two_words[layout.rule_pair].sum())
    splits, spans = (length**3 - length) // 6, length * (length - 1) // 2
    return layout.wide_pairs * splits + (one_split + chains) * spans + only_two * (length - 1)


def peak(setting: Setting) -> None:
    data, mode = Workspace().take("data", (_VECTORS + 2, LANES)), MaxMode((0,) * LANES)
    data[:] = -np.random.default_rng(0).random(data.shape)
    kernel = numba.njit(_max_plus)
    kernel(mode, data, 1)
    steps = _ROUNDS * (_VECTORS - _RUNNING_TOTALS) * _RUNNING_TOTALS * LANES
    limit = steps / median_seconds(lambda: kernel(mode, data, _ROUNDS))[0]

    pcfg = load_pcfg(setting.model("pcfg"))
    grammar = pcfg.search.grammar
    rows = []
    for length in (10, 20, 30):
        chosen = [tokens for tokens in setting.sentences if len(tokens) == length][:LANES]
        tags = np.stack([pcfg.search.lexicon.look_up(tokens).tags for tokens in chosen])
        batch = Batch(tags, np.full(len(chosen), length, np.int32))
        seconds, _ = median_seconds(partial(pcfg.backend.chart, grammar, batch, Semiring.MAX))
        rate = len(chosen) * _operations(grammar.layout, length) / seconds
        rows.append([length, rate / 1e9, limit / 1e9, f"{rate / limit:.0%}"])
    show(
        "The exact kernel, one thread", ["Words", "Billion steps/s", "Measured peak", "Share"], rows
    )
