"""How near the exact kernel comes to this processor's arithmetic limit."""

from functools import partial
from typing import Any

import numba
import numpy as np

from benchmarks.measure import median_seconds, show
from benchmarks.setting import Setting, load_pcfg
from spanwise.chart.backends.cpu.dense_passes import DensePasses
from spanwise.chart.backends.cpu.modes import best_tag_scores, costs
from spanwise.chart.backends.cpu.plan import DensePlan, dense_plan_of
from spanwise.chart.backends.cpu.workspace import LANES, Workspace
from spanwise.chart.compiled import Batch
from spanwise.support.jit.lanes import empty_total, load, plus_product, store, total

_VECTORS = 256
_ROUNDS = 40_000
_RUNNING_TOTALS = 6
_MODE = costs(units_per_nat=256)


def _max_plus(mode: Any, data: Any, rounds: int) -> None:
    """Independent running totals in registers, fed from the first-level cache."""
    a = b = c = d = e = f = empty_total(mode)
    for _ in range(rounds):
        for index in range(_VECTORS - _RUNNING_TOTALS):
            x = load(mode, data, index)
            y = load(mode, data, index + 2)
            z = load(mode, data, index + 4)
            p, q = load(mode, data, _VECTORS), load(mode, data, _VECTORS + 1)
            a, b = plus_product(a, x, p), plus_product(b, x, q)
            c, d = plus_product(c, y, p), plus_product(d, y, q)
            e, f = plus_product(e, z, p), plus_product(f, z, q)
    for index, running in enumerate((a, b, c, d, e, f)):
        store(data, index, total(running))


def _operations(plan: DensePlan, length: int) -> int:
    """Count the add-and-compare steps of the inside pass, as if it skipped no impossible word."""
    splits, spans = (length**3 - length) // 6, length * (length - 1) // 2
    once = (plan.after_phrase.rules, plan.right_word, plan.phrase_chains)
    for_each_span = sum(len(entries.source) for entries in once)
    for_two_words = len(plan.both_words.source) * (length - 1)
    # A one-word left child has more rules and more partials than a longer one.
    more_rules, more_partials = (
        len(of_word.source) - len(of_phrase.source)
        for of_word, of_phrase in zip(plan.after_word[:2], plan.after_phrase[:2], strict=True)
    )
    for_words = more_rules * (length - 1) + more_partials * spans + for_two_words
    return len(plan.after_phrase.by_slot.source) * splits + for_each_span * spans + for_words


def peak(setting: Setting) -> None:
    workspace = Workspace()
    data = workspace.take("data", (_VECTORS + 2, LANES), np.uint16)
    data[:] = np.random.default_rng(0).integers(1000, size=data.shape)
    mode = _MODE.with_lanes(LANES)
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
        passes = DensePasses(workspace, grammar, batch)
        seconds, _ = median_seconds(partial(passes.inside, _MODE, best_tag_scores(batch)))
        rate = len(chosen) * _operations(grammar.derived(dense_plan_of, _MODE), length) / seconds
        rows.append([length, rate / 1e9, limit / 1e9, f"{rate / limit:.0%}"])
    show(
        "The exact kernel, one thread", ["Words", "Billion steps/s", "Measured peak", "Share"], rows
    )
