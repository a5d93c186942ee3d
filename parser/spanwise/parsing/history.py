"""What the training loop reports about its epochs."""

from typing import Any, Literal, NamedTuple

StopReason = Literal["epochs", "patience", "time"]


class History(NamedTuple):
    """The course of a run so far, including any part of it before a checkpoint."""

    epochs: list[dict[str, Any]]  # The lines of history.jsonl.
    epochs_planned: int
    kept_epoch: int
    stopped: StopReason | None  # It is None while training goes on.
    is_cut_short: bool  # Whether the time budget has stopped it or lowered its learning rate.
    batches_per_update: int
    began: float  # By `time.perf_counter`, as if the run had never been interrupted.

    def summary(self) -> dict[str, Any]:
        """Return the entry "training" of a run's metrics. It holds no time."""
        return {
            "epochs_done": sum(line.get("complete", False) for line in self.epochs),
            "epochs_planned": self.epochs_planned,
            "kept_epoch": self.kept_epoch,
            "stopped": self.stopped,
            "cut_short": self.is_cut_short,
            "batches_per_update": self.batches_per_update,
        }
