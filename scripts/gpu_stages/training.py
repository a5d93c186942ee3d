"""Timing a training step of each neural kind, and the dense chart of a neural PCFG."""

import statistics
from contextlib import AbstractContextManager, nullcontext, suppress
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

import torch

import spanwise
from gpu_stages.common import (
    DEVICE,
    IS_REHEARSAL,
    OUT,
    REPO,
    TREES,
    report_fact,
    report_rate,
    seconds_of,
    typical_seconds,
)
from gpu_stages.random_encoder import random_backbone_for_training, real_encoder
from spanwise.neural import transformer
from spanwise.neural.batches import Batch
from spanwise.neural.training import Objective, Trainer

# For a stage that is not named after a config: its config, and what it changes there.
_VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "span-crf": ("span", {"span.loss": "crf"}),
    "recursive": ("recursive", {"recursive.folds": 2}),
    "transformer": ("span", {"encoder.adapter_rank": 48}),
}
_TREES = 8 if IS_REHEARSAL else 300
_MOST_STEPS = 2 if IS_REHEARSAL else 8
_MOST_SECONDS = 3
_PHRASES, _TAGS = 30, 60


class _EnoughStepsError(Exception):
    pass


def train(kind: str) -> None:
    """Time the steps of a shipped recipe. The first is left out, since it makes tables."""
    config, changes = _VARIANTS.get(kind, (kind, {}))
    name = f"`{kind}`"
    stand_in: AbstractContextManager[object] = nullcontext()
    if kind == "transformer":
        if not find_spec("transformers"):
            report_fact("Training a transformer is not timed, since that library is not here.")
            return
        folder = real_encoder()
        changes = changes | {"encoder.transformer": folder or "random"}
        if not folder:
            name += " with random weights"
            stand_in = patch.object(transformer, "fresh_backbone", random_backbone_for_training)
    lines = TREES.read_text("utf-8").splitlines(keepends=True)
    trees = OUT / f"stages/{kind}.mrg"
    trees.write_text("".join((sorted(lines, key=len) if IS_REHEARSAL else lines)[:_TREES]), "utf-8")
    settings = {"data.train": trees, "data.dev": [], "training.epochs": 10} | changes
    with stand_in:
        rates = [_words_a_second(config, settings, device) for device in (DEVICE, "cpu")]
    trees.unlink()
    report_rate(f"A training step, {name}", "words/s", *rates)


def _words_a_second(config: str, settings: dict[str, Any], device: str) -> float:
    step = Trainer._step  # noqa: SLF001
    times: list[float] = []
    rates: list[float] = []

    def timed(trainer: Trainer, objective: Objective, update: list[Batch], share: float) -> float:
        times.append(seconds_of(lambda: step(trainer, objective, update, share)))
        words = sum(objective.lengths[index] for batch in update for index in batch.sentences)
        rates.append(words / times[-1])
        if len(times) == _MOST_STEPS or sum(times[1:]) > _MOST_SECONDS:
            raise _EnoughStepsError
        return 0.0

    with patch.object(Trainer, "_step", timed), suppress(_EnoughStepsError):
        spanwise.train(REPO / f"configs/{config}.toml", settings, device=device)
    return statistics.median(rates[1:])


def dense_chart() -> None:
    """Time `log_partition` with its backward pass, and compare its gradients with the CPU's."""
    rules = spanwise.chart.Rules.full(phrases=_PHRASES, tags=_TAGS)
    for sentences, words in [(2, 5)] if IS_REHEARSAL else [(4, 20), (64, 40)]:
        torch.manual_seed(0)
        binary = torch.randn(_PHRASES, (_PHRASES + _TAGS) ** 2).log_softmax(1).flatten()
        scores = torch.randn(sentences, words, _TAGS), binary, torch.randn(_PHRASES).log_softmax(0)
        (rate, found), (cpu_rate, expected) = (_inside(rules, scores, on) for on in (DEVICE, "cpu"))
        what = f"The dense chart with gradients, batches of {sentences} by {words} words"
        report_rate(what, "sentences/s", rate, cpu_rate)
        torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-3)


def _inside(
    rules: spanwise.chart.Rules, scores: tuple[torch.Tensor, ...], device: str
) -> tuple[float, list[torch.Tensor]]:
    tags, binary, roots = (table.detach().to(device).requires_grad_() for table in scores)

    def work() -> list[torch.Tensor]:
        totals = spanwise.chart.log_partition(rules, tags, binary, roots)
        return [totals.detach(), *torch.autograd.grad(totals.sum(), (tags, binary, roots))]

    found = [table.cpu() for table in work()]
    return len(tags) / typical_seconds(work), found
