"""The training loop that every neural kind uses.

The randomness of each batch comes from the seed and the batch's number. So a checkpoint needs no
generator state, and a resumed run takes the same steps as it would have without the break. On a CPU
it ends with the same weights. A GPU adds in no fixed order, so no two of its runs are identical.

An update averages the gradients of one or more batches. It makes no difference whether one process
takes those in turn, or several take them at once.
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
from spanwise.neural.batches import Batch, batches_of_epoch, group_by_length, own_share
from spanwise.neural.checkpoint import Checkpoint, Progress
from spanwise.neural.encoder import Encoder
from spanwise.neural.new_outputs import NewOutputs, start_from_confusions, train_alone
from spanwise.parsing.config import TrainingOptions
from spanwise.parsing.history import History, StopReason
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array

log = logging.getLogger(__name__)

_WARM_UP = 0.03  # The share of all steps over which the learning rate rises.
_COOL_DOWN = 0.4  # The share of the time budget over which it falls, if time runs out first.
ADAM_BETAS = (0.9, 0.98)
_MAX_GRADIENT_NORM = 1.0
_CHECKPOINT_SECONDS = 300  # Within an epoch. The end of each epoch is always saved.
_NEW_OUTPUT_STEPS = 80  # A new label that is in none of so many batches is too rare to do harm.
_BFLOAT16_CAPABILITY = 8  # Ampere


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
        progress: How far the run in `checkpoint` came, or else that of a new run.
        data: Says when the run began, which processes share it, and whom to report to.
        betas: Adam's.
    """

    def __init__(
        self,
        network: nn.Module,
        encoder: Encoder,
        options: TrainingOptions,
        seed: int,
        checkpoint: Checkpoint | None,
        progress: Progress,
        data: TrainingInput,
        betas: tuple[float, float],
    ) -> None:
        self._network = network
        self._options = options
        self._seed = seed
        self._checkpoint = checkpoint
        self._began = data.began
        self._group = data.group
        self._report = data.report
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
        self._progress = progress
        self._best_weights: dict[str, Tensor] = {}
        if checkpoint and (progress.epoch or progress.batch):
            self._best_weights = checkpoint.restore(network, self._optimizer)
            self._began = time.perf_counter() - progress.seconds
            log.info("resuming from %s after %d epoch(s)", checkpoint.file.name, progress.epoch)

    def fit(self, objective: Objective) -> None:
        """Train the network. It ends with its best epoch's weights, or with no dev set its last."""
        progress, group = self._progress, self._group
        sizes = len(objective.lengths), sum(objective.lengths), progress.batches_per_update
        if not group.agrees_on([*sizes, self._seed, progress.epoch, progress.batch]):
            raise SpanwiseError(
                "the processes of this run do not all see the same config, data and checkpoint; "
                "keep those on a disk that they share"
            )
        if objective.new_outputs and progress.epoch == progress.batch == 0 and group.leads:
            self._epoch_zero(objective, objective.new_outputs)
        group.copy_leaders(list(self._network.state_dict().values()))
        while not (reason := self._reason_to_stop(objective.measure)):
            if self._epoch(objective):
                self._finish_epoch(objective, is_complete=True)
        if progress.batch:  # The time ran out within an epoch, perhaps before the run was resumed.
            self._finish_epoch(objective, is_complete=False)
        progress.is_cut_short |= reason == "time"
        if progress.is_cut_short:
            self._report_budget(reason)
        self._report(self._history(objective.measure, reason))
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
        one_pass = group_by_length(every_tree, lengths, self._options.batch_words, rng)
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

    def _reason_to_stop(self, measure: Measure) -> StopReason | None:
        progress, patience = self._progress, self._options.patience
        if progress.epoch >= self._options.epochs:
            return "epochs" if progress.finished[-1]["complete"] else "time"
        if patience and len(progress.dev_f1) > patience:
            earlier, recent = progress.dev_f1[:-patience], progress.dev_f1[-patience:]
            if max(recent) <= max(earlier):
                change = "risen" if measure.sign > 0 else "fallen"
                log.info(
                    "stopping: dev %s has not %s for %d epoch(s)", measure.name, change, patience
                )
                return "patience"
        return "time" if self._time_left() <= 0 else None

    def _report_budget(self, reason: StopReason) -> None:
        """Say that the time budget has changed the result. With no update, there is no result."""
        minutes = self._options.minutes
        budget = f"the budget of {minutes:g} minutes" if minutes else "an earlier time budget"
        if not self._progress.epoch:
            raise SpanwiseError(
                f"{budget} was spent before the first update, so nothing was learned; "
                "raise training.minutes, or leave it out"
            )
        effect = "lowered the learning rate early"
        if reason == "time":
            done = sum(facts["complete"] for facts in self._progress.finished)
            effect = f"stopped training after {done} of {self._options.epochs} epochs"
        log.warning("%s %s, so the score depends on this machine's speed", budget, effect)

    def _epoch(self, objective: Objective) -> bool:
        """Run what is left of the current epoch. Say whether there was time for all of it."""
        progress, size = self._progress, self._progress.batches_per_update
        lengths, batch_words = np.array(objective.lengths), self._options.batch_words
        batches = batches_of_epoch(
            objective.weights, lengths, batch_words, self._seed, progress.epoch
        )
        self._network.train()
        firsts = range(0, len(batches), size)
        remaining = tqdm(
            [first for first in firsts if first >= progress.batch],
            desc=f"epoch {progress.epoch + 1}",
            total=len(firsts),
            initial=progress.batch // size,
            leave=False,
            disable=None,
        )
        for first in remaining:
            rate_share = self._rate_share(len(firsts))
            if rate_share <= 0:
                return False
            update = batches[first : first + size]
            progress.loss += self._step(objective, update, rate_share)
            progress.words += sum(int(lengths[batch.sentences].sum()) for batch in update)
            progress.batch += len(update)
            if time.perf_counter() - self._last_saved > _CHECKPOINT_SECONDS:
                self._save()
        return True

    def _rate_share(self, updates_per_epoch: int) -> float:
        """Return the share of the full learning rate. It rises quickly, and then falls to 0."""
        progress = self._progress
        steps = self._options.epochs * updates_per_epoch
        step = progress.epoch * updates_per_epoch + progress.batch // progress.batches_per_update
        planned = min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
        in_time = self._time_left() / _COOL_DOWN
        progress.is_cut_short |= in_time < planned
        return min(planned, in_time)

    def _step(self, objective: Objective, update: list[Batch], rate_share: float) -> float:
        """Make one update, and return the summed loss of its batches."""
        size = self._progress.batches_per_update
        self._optimizer.zero_grad()
        total = torch.zeros((), device=self._device)
        for batch in own_share(update, size, self._group):
            with seeded(batch.seed, self._device):
                loss = objective.loss(batch.sentences)
                torch.autograd.backward(loss / (size * self._options.batch_words))
            total = total + loss.detach()
        total = self._group.sum_gradients(self._network, total)
        norm = nn.utils.clip_grad_norm_(self._network.parameters(), _MAX_GRADIENT_NORM)
        if not math.isfinite(norm):
            raise SpanwiseError(
                f"training diverged in epoch {self._progress.epoch + 1}; "
                "lower training.learning_rate"
            )
        for group, rate in zip(self._optimizer.param_groups, self._rates, strict=True):
            group["lr"] = rate_share * rate
        self._optimizer.step()
        return total.item()

    def _finish_epoch(self, objective: Objective, is_complete: bool) -> None:
        """Score the epoch, keep its weights if they are the best, and save the run."""
        progress = self._progress
        loss = progress.loss / max(progress.words, 1)
        report = f"epoch {progress.epoch + 1}: loss {loss:.4f} a word"
        self._network.eval()
        if objective.dev_score:
            score = self._group.leaders(objective.dev_score() if self._group.leads else 0)
            progress.dev_f1.append(objective.measure.sign * score)
            report += f", dev {objective.measure.name} {score:.2f}"
        seconds = round(time.perf_counter() - self._began, 1)
        updates = math.ceil(progress.batch / progress.batches_per_update)
        progress.finished.append(
            {"loss": loss, "updates": updates, "seconds": seconds, "complete": is_complete}
        )
        progress.epoch += 1
        progress.batch = progress.words = 0
        progress.loss = 0.0
        if objective.dev_score and self._kept_epoch() == progress.epoch:
            self._keep_as_best()
        self._save()
        log.info("%s, %.1f min", report, progress.seconds / 60)
        self._report(self._history(objective.measure, None))

    def _kept_epoch(self) -> int:
        """Return the last of the epochs with the best dev score, or with no dev set the last."""
        scores = dict(enumerate(self._progress.dev_f1, 1))
        if self._progress.starting_f1 is not None:
            scores[0] = self._progress.starting_f1
        return max(scores, key=lambda epoch: (scores[epoch], epoch), default=self._progress.epoch)

    def _history(self, measure: Measure, stopped: StopReason | None) -> History:
        progress, key = self._progress, f"dev_{measure.name.lower()}"
        lines = [{"epoch": number, **facts} for number, facts in enumerate(progress.finished, 1)]
        for line, score in zip(lines, progress.dev_f1, strict=False):  # There may be no dev set.
            line[key] = measure.sign * score
        if progress.starting_f1 is not None:
            lines.insert(0, {"epoch": 0, key: progress.starting_f1})
        return History(
            lines,
            self._options.epochs,
            self._kept_epoch(),
            stopped,
            progress.is_cut_short,
            progress.batches_per_update,
            self._began,
        )

    def _time_left(self) -> float:
        """Return the share of the time budget that is left."""
        if not (minutes := self._options.minutes):
            return 1.0
        return self._group.leaders(1 - (time.perf_counter() - self._began) / (60 * minutes))

    def _save(self) -> None:
        self._last_saved = time.perf_counter()
        self._progress.seconds = self._last_saved - self._began
        if self._checkpoint and self._group.leads:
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
