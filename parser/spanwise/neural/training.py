"""The training loop that every neural kind uses.

The randomness of each step comes from the seed and the step's number. So a checkpoint needs no
generator state, and a resumed run takes the same steps as it would have without the break. On a CPU
it ends with the same weights. A GPU adds in no fixed order, so no two of its runs are identical.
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
from spanwise.neural.constants import EDGE_WORDS
from spanwise.neural.encoder import Encoder
from spanwise.neural.new_outputs import NewOutputs, start_from_confusions, train_alone
from spanwise.parsing.config import TrainingOptions
from spanwise.parsing.training_input import draw_epoch
from spanwise.support.arrays import Array

log = logging.getLogger(__name__)

_WARM_UP = 0.03  # The share of all steps over which the learning rate rises.
_COOL_DOWN = 0.4  # The share of the time budget over which it falls, if time runs out first.
ADAM_BETAS = (0.9, 0.98)
_MAX_GRADIENT_NORM = 1.0
_CHECKPOINT_SECONDS = 300  # Within an epoch. The end of each epoch is always saved.
_NEW_OUTPUT_STEPS = 80  # A new label that is in none of so many batches is too rare to do harm.
_BFLOAT16_CAPABILITY = 8  # Ampere
_SEED_RANGE = 1 << 32


class Measure(NamedTuple):
    """What an epoch is judged by on the dev set."""

    name: str
    sign: int  # It is -1 if less is better.


F1 = Measure("F1", 1)
PERPLEXITY = Measure("perplexity", -1)


class Objective(NamedTuple):
    """What a kind of model gives the training loop."""

    lengths: Sequence[int]  # Of each training sentence, as the encoder reads it.
    weights: Array  # [sentence] how often it is read in one epoch, on average
    loss: Callable[[list[int]], Tensor]  # Summed over the sentences with these indices.
    dev_score: Callable[[], float] | None
    measure: Measure  # What `dev_score` returns.
    new_outputs: NewOutputs | None  # It is None unless the network is being fine-tuned.


class Trainer:
    """Fits a network with AdamW, and resumes from a checkpoint if there is one.

    Args:
        network: The network to train.
        encoder: The model's encoder.
        options: The [training] table.
        seed: The seed of all the run's randomness.
        checkpoint: Where to save the run's state, if anywhere.
        progress: How far the run in `checkpoint` came, if it holds one.
        began: When the run started, by `time.perf_counter`. The time budget counts from then.
        betas: Adam's.
    """

    def __init__(
        self,
        network: nn.Module,
        encoder: Encoder,
        options: TrainingOptions,
        seed: int,
        checkpoint: Checkpoint | None,
        progress: Progress | None,
        began: float,
        betas: tuple[float, float],
    ) -> None:
        self._network = network
        self._options = options
        self._seed = seed
        self._checkpoint = checkpoint
        self._began = began
        self._last_saved = time.perf_counter()
        self._device = next(network.parameters()).device
        encoder.trains_in_bfloat16 = _wants_bfloat16(options.precision, self._device)
        pretrained, pretrained_rate = encoder.pretrained()
        fresh = [p for p in network.parameters() if not any(p is other for other in pretrained)]
        self._rates = (options.learning_rate, pretrained_rate)
        self._optimizer = torch.optim.AdamW(
            [{"params": fresh}, {"params": pretrained}],
            betas=betas,
            weight_decay=options.weight_decay,
            fused=True,
        )
        self._progress = Progress()
        self._best_weights: dict[str, Tensor] = {}
        if checkpoint and progress:
            self._progress = progress
            self._best_weights = checkpoint.restore(network, self._optimizer)
            self._began = time.perf_counter() - progress.seconds
            log.info("resuming from %s after %d epoch(s)", checkpoint.file.name, progress.epoch)

    def fit(self, objective: Objective) -> None:
        """Train the network. It ends with its best epoch's weights, or with no dev set its last."""
        progress = self._progress
        if objective.new_outputs and progress.epoch == progress.batch == 0:
            self._epoch_zero(objective, objective.new_outputs)
        while progress.epoch < self._options.epochs:
            if reason := self._reason_to_stop(objective.measure):
                log.log(logging.INFO if progress.epoch else logging.WARNING, "stopping: %s", reason)
                break
            loss = self._epoch(objective)
            progress.epoch += 1
            progress.batch = 0
            report = f"epoch {progress.epoch}: loss {loss:.4f} a word"
            self._network.eval()
            if objective.dev_score:
                score = objective.dev_score()
                progress.dev_f1.append(objective.measure.sign * score)
                report += f", dev {objective.measure.name} {score:.2f}"
                if progress.dev_f1[-1] >= max(*progress.dev_f1, progress.starting_f1 or -math.inf):
                    self._keep_as_best()
            self._save()
            log.info("%s, %.1f min", report, progress.seconds / 60)
        self._network.eval()
        if self._best_weights:
            self._network.load_state_dict(self._best_weights)
        if progress.starting_f1 and progress.starting_f1 > max(progress.dev_f1, default=0):
            log.warning(
                "epoch 0 is the best, so the starting model's weights are kept, apart from any new "
                "labels; to learn more, add trees or lower training.learning_rate"
            )

    def _epoch_zero(self, objective: Objective, new: NewOutputs) -> None:
        """Teach the starting network its new labels, and let it compete with the later epochs."""
        rng = np.random.default_rng(self._seed)
        every_tree, lengths = np.arange(len(objective.lengths)), np.array(objective.lengths)
        one_pass = _batches(every_tree, lengths, self._options.batch_words, rng)
        batches = (one_pass * self._options.epochs)[:_NEW_OUTPUT_STEPS]

        def score() -> None:
            self._network.eval()
            best = self._progress.starting_f1 or 0
            if objective.dev_score and (f1 := objective.dev_score()) >= best:
                self._progress.starting_f1 = f1
                self._keep_as_best()
            self._network.train()

        with seeded(self._seed, self._device):
            self._network.train()
            if new.separate:
                train_alone(new.separate, objective.loss, batches)
            # F1 overlooks a wrong tag, so it could favour a network that lacks the dev set's tags.
            if not (new.competing and new.are_in_dev):
                score()
            if new.competing:
                start_from_confusions(new.competing, objective.loss, batches[: len(one_pass)])
                weights = [tensor for layer in new.competing for tensor in layer.parameters()]
                train_alone(weights, objective.loss, batches)
                score()
        if self._progress.starting_f1 is not None:
            log.info("epoch 0: dev F1 %.2f", self._progress.starting_f1)

    def _keep_as_best(self) -> None:
        weights = self._network.state_dict().items()
        self._best_weights = {name: tensor.to("cpu", copy=True) for name, tensor in weights}

    def _reason_to_stop(self, measure: Measure) -> str | None:
        scores = self._progress.dev_f1
        patience = self._options.patience
        if patience and len(scores) > patience:
            earlier, recent = scores[:-patience], scores[-patience:]
            if max(recent) <= max(earlier):
                change = "risen" if measure.sign > 0 else "fallen"
                return f"dev {measure.name} has not {change} for {patience} epoch(s)"
        if self._time_left() <= 0:
            return f"the budget of {self._options.minutes:g} minutes is spent"
        return None

    def _epoch(self, objective: Objective) -> float:
        """Run what is left of the current epoch, and return its mean loss for a word."""
        progress = self._progress
        rng = np.random.default_rng([self._seed, progress.epoch])
        drawn = draw_epoch(objective.weights, self._seed, progress.epoch)
        batches = _batches(drawn, np.array(objective.lengths), self._options.batch_words, rng)
        seeds = rng.integers(_SEED_RANGE, size=len(batches)).tolist()
        total_loss = 0.0
        words = 0
        self._network.train()
        remaining = tqdm(
            batches[progress.batch :],
            desc=f"epoch {progress.epoch + 1}",
            total=len(batches),
            initial=progress.batch,
            leave=False,
            disable=None,
        )
        for batch in remaining:
            rate_share = self._rate_share(len(batches))
            if rate_share <= 0:
                break
            with seeded(seeds[progress.batch], self._device):
                total_loss += self._step(objective, batch, rate_share)
            words += sum(objective.lengths[index] for index in batch)
            progress.batch += 1
            if time.perf_counter() - self._last_saved > _CHECKPOINT_SECONDS:
                self._save()
        return total_loss / max(words, 1)

    def _rate_share(self, batches_per_epoch: int) -> float:
        """Return the share of the full learning rate. It rises quickly, and then falls to 0."""
        steps = self._options.epochs * batches_per_epoch
        step = self._progress.epoch * batches_per_epoch + self._progress.batch
        warming_up = (step + 1) / (_WARM_UP * steps)
        return min(warming_up, 1 - step / steps, self._time_left() / _COOL_DOWN)

    def _step(self, objective: Objective, batch: list[int], rate_share: float) -> float:
        loss = objective.loss(batch)
        self._optimizer.zero_grad()
        torch.autograd.backward(loss / self._options.batch_words)
        norm = nn.utils.clip_grad_norm_(self._network.parameters(), _MAX_GRADIENT_NORM)
        if not math.isfinite(norm):
            raise SpanwiseError(
                f"training diverged in epoch {self._progress.epoch + 1}; "
                "lower training.learning_rate"
            )
        for group, rate in zip(self._optimizer.param_groups, self._rates, strict=True):
            group["lr"] = rate_share * rate
        self._optimizer.step()
        return loss.item()

    def _time_left(self) -> float:
        """Return the share of the time budget that is left."""
        minutes = self._options.minutes or math.inf
        return 1 - (time.perf_counter() - self._began) / (60 * minutes)

    def _save(self) -> None:
        self._last_saved = time.perf_counter()
        self._progress.seconds = self._last_saved - self._began
        if self._checkpoint:
            self._checkpoint.save(
                self._progress, self._network, self._optimizer, self._best_weights
            )


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch for the length of a `with` block, and then restore the caller's generators."""
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        if device.type == "cpu":
            # `torch.manual_seed` would also seed the devices that are not in use.
            torch.default_generator.manual_seed(seed)
        else:
            torch.manual_seed(seed)
        yield


def _wants_bfloat16(precision: str, device: torch.device) -> bool:
    if precision != "auto":
        return precision == "bfloat16"
    # A device gains from bfloat16 only if it has instructions for it.
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= _BFLOAT16_CAPABILITY
    if device.type != "cpu" or not hasattr(torch.cpu, "get_capabilities"):
        return False
    capabilities = torch.cpu.get_capabilities()
    return bool(capabilities.get("amx_bf16") or capabilities.get("avx512_bf16"))


def _batches(
    drawn: Array, lengths: Array, batch_words: int, rng: np.random.Generator
) -> list[list[int]]:
    """Group the `drawn` sentences by length into shuffled batches of about `batch_words`."""
    shortest_first = drawn[np.lexsort((rng.random(len(drawn)), lengths[drawn]))]
    batches: list[list[int]] = []
    for index in shortest_first.tolist():
        padded_length = lengths.item(index) + EDGE_WORDS
        if not batches or (len(batches[-1]) + 1) * padded_length > batch_words:
            batches.append([])
        batches[-1].append(index)
    return [batches[index] for index in rng.permutation(len(batches))]
