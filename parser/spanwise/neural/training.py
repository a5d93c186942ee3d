"""The training loop of every neural kind.

Each step's randomness comes from the seed and the step's number, so a run that resumes needs no
generator state, and goes on exactly as it would have.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from spanwise.errors import SpanwiseError
from spanwise.neural.checkpoint import Checkpoint, Progress
from spanwise.neural.encoder import Encoder
from spanwise.parsing.config import TrainingOptions

log = logging.getLogger(__name__)

_WARM_UP = 0.03  # Of all steps.
_COOL_DOWN = 0.4  # Of the time budget, when that runs out before the epochs do.
_MOST_GRADIENT = 1.0
_CHECKPOINT_SECONDS = 300  # Within an epoch; the end of each is always saved.
_SEEDS = 1 << 32


class Objective(NamedTuple):
    """What a kind of model gives the loop."""

    lengths: Sequence[int]
    loss: Callable[[list[int]], Tensor]  # Summed over the sentences with these indices.
    dev_f1: Callable[[], float] | None


class Trainer:
    """`began` is when the run started preparing, by `time.perf_counter`; the budget counts that."""

    def __init__(
        self,
        network: nn.Module,
        options: TrainingOptions,
        seed: int,
        checkpoint: Checkpoint | None,
        began: float,
    ) -> None:
        self._network, self._options, self._seed = network, options, seed
        self._checkpoint, self._began, self._saved = checkpoint, began, time.perf_counter()
        self._device = next(network.parameters()).device
        encoder = next(module for module in network.modules() if isinstance(module, Encoder))
        encoder.trains_in_bfloat16 = _wants_bfloat16(options.precision, self._device)
        pretrained, rate = encoder.pretrained()
        fresh = [p for p in network.parameters() if not any(p is other for other in pretrained)]
        self._rates = options.learning_rate, rate
        self._optimizer = torch.optim.AdamW(
            [{"params": fresh}, {"params": pretrained}],
            betas=(0.9, 0.98),
            weight_decay=options.weight_decay,
            fused=True,
        )
        self._progress, self._best = Progress(), dict[str, Tensor]()
        if checkpoint and (progress := checkpoint.progress()):
            self._progress, self._best = progress, checkpoint.restore(network, self._optimizer)
            self._began = time.perf_counter() - progress.seconds
            log.info("resuming from %s after %d epoch(s)", checkpoint.path, progress.epoch)

    def fit(self, objective: Objective) -> None:
        """Leave the network with the weights of its best epoch, or with no dev set its last."""
        progress = self._progress
        while progress.epoch < self._options.epochs:
            if reason := self._reason_to_stop():
                log.log(logging.INFO if progress.epoch else logging.WARNING, "stopping: %s", reason)
                break
            loss = self._epoch(objective)
            progress.epoch, progress.batch = progress.epoch + 1, 0
            report = f"epoch {progress.epoch}: loss {loss:.4f} a word"
            self._network.eval()
            if objective.dev_f1:
                progress.dev_f1.append(objective.dev_f1())
                report += f", dev F1 {progress.dev_f1[-1]:.2f}"
                if progress.dev_f1[-1] >= max(progress.dev_f1):
                    weights = self._network.state_dict().items()
                    self._best = {name: tensor.to("cpu", copy=True) for name, tensor in weights}
            self._save()
            log.info("%s, %.1f min", report, progress.seconds / 60)
        self._network.eval()
        if self._best:
            self._network.load_state_dict(self._best)

    def _reason_to_stop(self) -> str | None:
        scores, patience = self._progress.dev_f1, self._options.patience
        if patience and scores[patience:] and max(scores[-patience:]) <= max(scores[:-patience]):
            return f"dev F1 has not risen for {patience} epoch(s)"
        if self._time_left() <= 0:
            return f"the budget of {self._options.minutes:g} minutes is spent"
        return None

    def _epoch(self, objective: Objective) -> float:
        options, progress = self._options, self._progress
        rng = np.random.default_rng([self._seed, progress.epoch])
        batches = _batches(objective.lengths, options.batch_words, rng)
        seeds = rng.integers(_SEEDS, size=len(batches)).tolist()
        steps, total, words = options.epochs * len(batches), 0.0, 0
        self._network.train()
        title, done = f"epoch {progress.epoch + 1}", progress.batch
        for batch in tqdm(batches[done:], title, len(batches), False, initial=done, disable=None):
            step = progress.epoch * len(batches) + progress.batch
            share = min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
            share = min(share, self._time_left() / _COOL_DOWN)
            if share <= 0:
                break
            with seeded(seeds[progress.batch], self._device):
                total += self._step(objective, batch, share)
            words += sum(objective.lengths[index] for index in batch)
            progress.batch += 1
            if time.perf_counter() - self._saved > _CHECKPOINT_SECONDS:
                self._save()
        return total / max(words, 1)

    def _step(self, objective: Objective, batch: list[int], share: float) -> float:
        """`share` is of the full learning rate."""
        loss = objective.loss(batch)
        self._optimizer.zero_grad()
        torch.autograd.backward(loss / self._options.batch_words)
        norm = nn.utils.clip_grad_norm_(self._network.parameters(), _MOST_GRADIENT)
        if not math.isfinite(norm):
            raise SpanwiseError(
                f"training diverged in epoch {self._progress.epoch + 1}; "
                "lower training.learning_rate"
            )
        for group, rate in zip(self._optimizer.param_groups, self._rates, strict=True):
            group["lr"] = share * rate
        self._optimizer.step()
        return loss.item()

    def _time_left(self) -> float:
        """As a share of the budget."""
        minutes = self._options.minutes or math.inf
        return 1 - (time.perf_counter() - self._began) / (60 * minutes)

    def _save(self) -> None:
        self._saved = time.perf_counter()
        self._progress.seconds = self._saved - self._began
        if self._checkpoint:
            self._checkpoint.save(self._progress, self._network, self._optimizer, self._best)


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch, and afterwards give the caller's generators back as they were."""
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        # `torch.manual_seed` would also reach the generators of devices that are not in use.
        (torch.default_generator if device.type == "cpu" else torch).manual_seed(seed)
        yield


def _wants_bfloat16(precision: str, device: torch.device) -> bool:
    """Of CPUs, only those with AMX gain from bfloat16. On a GPU, cuDNN uses tensor cores as is."""
    has_amx = hasattr(torch.cpu, "get_capabilities") and torch.cpu.get_capabilities().get(
        "amx_bf16"
    )
    return precision == "bfloat16" or (
        precision == "auto" and device.type == "cpu" and bool(has_amx)
    )


def _batches(lengths: Sequence[int], words: int, rng: np.random.Generator) -> list[list[int]]:
    """Sentences of like length, about `words` to a batch with padding. Every epoch has as many."""
    batches: list[list[int]] = [[]]
    for index in np.lexsort((rng.random(len(lengths)), np.array(lengths))).tolist():
        if batches[-1] and (len(batches[-1]) + 1) * (lengths[index] + 2) > words:
            batches.append([])
        batches[-1].append(index)
    return [batches[index] for index in rng.permutation(len(batches))]
