"""Stopping a training run, as Ctrl-C would."""

from spanwise.neural.training import Trainer


def interrupt_at(patch, epoch, batch=0, seed=0):
    """Interrupt the run with this seed, once it has finished so many epochs and batches."""
    step = Trainer._step

    def stopping(trainer, *arguments):
        if (trainer._progress.epoch, trainer._progress.batch, trainer._seed) == (
            epoch,
            batch,
            seed,
        ):
            raise KeyboardInterrupt
        return step(trainer, *arguments)

    patch.setattr(Trainer, "_step", stopping)
