"""What a teacher knows beyond its best tree, and the loss that passes it on to a student.

For each file of model-labelled trees, a second file holds two tables for the same sentences:

- "spans": the teacher's probability that each span is a phrase, rounded to a byte.
- "states": a short summary of the teacher's vector at each boundary between words.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors.numpy
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from spanwise import SpanwiseError
from spanwise.kinds.span.loss import SpanLoss
from spanwise.kinds.span.network import SpanNetwork
from spanwise.neural.encoder import TokenLists
from spanwise.support.arrays import Array

STATE_SIZE = 128
_LARGEST_BYTE = 255


class SoftTarget(NamedTuple):
    """The teacher's view of one sentence."""

    spans: Array  # [span], in order of start and then of end
    states: Array  # [word + 1, STATE_SIZE]


def file_for(trees: Path, folder: Path) -> Path:
    """Return where in `folder` the soft targets of SOURCE/NNNN.mrg are kept."""
    return folder / trees.parent.name / f"{trees.stem}.safetensors"


@contextmanager
def recording(teacher: SpanNetwork) -> Iterator[dict[tuple[str, ...], SoftTarget]]:
    """Collect the soft target of each sentence that the teacher reads inside a `with` block."""
    found: dict[tuple[str, ...], SoftTarget] = {}
    # A random projection keeps distances about as they were, and is the same in a resumed run.
    size = teacher.encoder.size
    projection = np.random.default_rng(0).normal(0, size**-0.5, (size, STATE_SIZE))

    def record(_: nn.Module, inputs: tuple[TokenLists], outputs: tuple[Tensor, ...]) -> None:
        scores, _tags, boundaries = outputs
        spans = (scores.sigmoid() * _LARGEST_BYTE).round().byte().cpu().numpy()
        states = (boundaries @ boundaries.new_tensor(projection)).half().cpu().numpy()
        for row, tokens in enumerate(inputs[0]):
            size = len(tokens) + 1
            target = SoftTarget(spans[row][np.triu_indices(size, 1)], states[row, :size])
            found[tuple(tokens)] = target

    with teacher.register_forward_hook(record):
        yield found


def to_bytes(targets: Sequence[SoftTarget]) -> bytes:
    """Return the contents of the file that holds these targets."""
    tables = {
        "lengths": np.array([len(target.states) - 1 for target in targets], np.int32),
        "spans": np.concatenate([np.empty(0, np.uint8), *(own.spans for own in targets)]),
        "states": np.concatenate(
            [np.empty((0, STATE_SIZE), np.float16), *(own.states for own in targets)]
        ),
    }
    return safetensors.numpy.save(tables)


def read(path: Path) -> list[SoftTarget]:
    """Read the targets of one file of trees."""
    try:
        tables = safetensors.numpy.load_file(path)
        lengths = tables["lengths"]
        spans = np.split(tables["spans"], np.cumsum(lengths * (lengths + 1) // 2))
        states = np.split(tables["states"], np.cumsum(lengths + 1))
    except (OSError, SafetensorError, KeyError) as error:
        raise SpanwiseError(f"{path}: cannot read these soft targets: {error}") from None
    return list(map(SoftTarget, spans[:-1], states[:-1]))


class DistillationLoss:
    """The span model's own loss, changed for the trees that have a soft target.

    For those, each span is trained towards the teacher's probability, instead of 0 or 1. Also, a
    linear layer must predict the teacher's states from the student's.

    Args:
        plain: The local loss of the same trees.
        targets: The soft targets of the first trees. The trees after them have none.
        state_head: The linear layer, which is trained with the student and then thrown away.
        state_weight: What the squared error of the states counts for.
    """

    def __init__(
        self,
        plain: SpanLoss,
        targets: Sequence[SoftTarget],
        state_head: nn.Linear,
        state_weight: float,
    ) -> None:
        self._plain = plain
        self._targets = targets
        self._state_head = state_head
        self._state_weight = state_weight
        sample = targets[:: len(targets) // 2000 + 1]
        states = np.concatenate([target.states for target in sample], dtype=np.float32)
        self._mean = states.mean(axis=0)
        self._deviation = states.std(axis=0)

    def __call__(self, batch: list[int]) -> Tensor:
        """Return the summed loss of the trees with these indices."""
        spans, tags, boundaries = self._plain.run_network(batch)
        loss = self._plain.loss_of(batch, spans, tags, boundaries)
        # The plain loss rewards each span's score by 1 for a phrase of the tree, and otherwise by
        # 0. This table takes that reward back, and gives the teacher's probability instead.
        change = np.zeros(spans.shape, np.float32)  # [batch, start, end]
        has_state = np.zeros(spans.shape[:2], bool)  # [batch, boundary]
        wanted_states = []
        for row, index in enumerate(batch):
            if index < len(self._targets):
                target = self._targets[index]
                size = len(target.states)
                change[row, :size, :size][~np.tri(size, dtype=bool)] = target.spans / -_LARGEST_BYTE
                start, end, _ = self._plain.phrases[index].T
                change[row, start, end] += 1
                has_state[row, :size] = True
                wanted_states.append(target.states)
        loss = loss + (spans * spans.new_tensor(change)).sum()
        if not (wanted_states and self._state_weight):
            return loss
        wanted = (np.concatenate(wanted_states, dtype=np.float32) - self._mean) / self._deviation
        chosen = torch.as_tensor(np.flatnonzero(has_state), device=spans.device)
        predicted = self._state_head(boundaries.flatten(0, 1).index_select(0, chosen))
        error = nn.functional.mse_loss(predicted, spans.new_tensor(wanted), reduction="sum")
        return loss + self._state_weight * error
