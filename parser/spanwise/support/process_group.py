"""The processes that train one network together, through torch.distributed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from spanwise.errors import SpanwiseError

if TYPE_CHECKING:
    from torch import Tensor, nn


class ProcessGroup(NamedTuple):
    """This process's place in its run. Every process must make the same calls in the same order.

    The default is a run of one process, in which no method does any work.
    """

    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        """Whether this is the process that keeps the time, scores the epochs and writes."""
        return self.rank == 0

    def leaders(self, value: float) -> float:
        """Return the leader's value, so that all the processes make the same decision."""
        if self.size == 1:
            return value
        import torch

        shared = torch.tensor([value], dtype=torch.float64)
        self.copy_leaders([shared])
        return shared.item()

    def agrees_on(self, values: Sequence[int]) -> bool:
        """Say whether every process has the same values."""
        if self.size == 1:
            return True
        import torch

        extremes = torch.tensor([values, [-value for value in values]])
        with _explaining_loss():
            torch.distributed.all_reduce(extremes, torch.distributed.ReduceOp.MAX)
        return bool((extremes[0] == -extremes[1]).all())

    def copy_leaders(self, tensors: Sequence["Tensor"]) -> None:
        """Overwrite some tensors with the leader's."""
        if self.size == 1:
            return
        import torch

        with _explaining_loss():
            for tensor in tensors:
                torch.distributed.broadcast(tensor, 0)

    def sum_gradients(self, network: "nn.Module", loss: "Tensor") -> "Tensor":
        """Give each weight the sum of all the processes' gradients, and return the summed loss.

        DistributedDataParallel would not do, since it needs each loss to be one call of `forward`.
        """
        if self.size == 1:
            return loss
        import torch

        weights = [own for own in network.parameters() if own.requires_grad]
        gradients = [torch.zeros_like(own) if own.grad is None else own.grad for own in weights]
        # AdamW passes over a weight that has no gradient, but would decay one whose gradient is 0.
        is_used = loss.new_tensor([own.grad is not None for own in weights])
        parts = [loss, is_used, *gradients]
        joined = torch.cat([part.flatten() for part in parts])
        with _explaining_loss():
            torch.distributed.all_reduce(joined)
        total, users, *sums = torch.split(joined, [part.numel() for part in parts])
        for own, gradient, summed, count in zip(
            weights, gradients, sums, users.tolist(), strict=True
        ):
            own.grad = gradient.copy_(summed.view(own.shape)) if count else None
        return total[0]


@contextmanager
def _explaining_loss() -> Iterator[None]:
    """Say in one line that a process is gone. That process has given its own reason."""
    try:
        yield
    except RuntimeError as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise SpanwiseError(f"another process of this run no longer answers ({cause})") from None
