"""The files of a teacher's soft targets, which say what it knows beyond its best tree.

For each file of model-labelled trees, a second file holds the teacher's probability that each span
of the same sentences is a phrase, rounded to a byte.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

CERTAIN = 255  # The byte that stands for a probability of 1.
SoftTarget = Array  # [span] for one sentence, in order of start and then of end


def file_for(trees: Path, folder: Path) -> Path:
    """Return where in `folder` the soft targets of SOURCE/NNNN.mrg are kept."""
    return folder / trees.parent.name / f"{trees.stem}.safetensors"


def span_count(words: int) -> int:
    """Return how many spans a sentence has."""
    return words * (words + 1) // 2


def of_spans(logits: Array, words: int) -> SoftTarget:
    """Make a sentence's target from [start, end], the teacher's logits."""
    probabilities = 0.5 + 0.5 * np.tanh(0.5 * logits[np.triu_indices(words + 1, 1)])
    return np.rint(probabilities * CERTAIN).astype(np.uint8)


def averaged(targets: Sequence[SoftTarget]) -> SoftTarget:
    """Combine what several teachers say of one sentence."""
    return targets[0] if len(targets) == 1 else np.mean(targets, axis=0).round().astype(np.uint8)


def to_bytes(targets: Sequence[SoftTarget], lengths: Sequence[int]) -> bytes:
    """Return the contents of the file that holds the targets of sentences with these lengths."""
    spans = np.concatenate([np.empty(0, np.uint8), *targets])
    return safetensors.numpy.save({"lengths": np.array(lengths, np.int32), "spans": spans})


def read(path: Path) -> list[SoftTarget]:
    """Read the targets of one file of trees."""
    try:
        tables = safetensors.numpy.load(path.read_bytes())
        ends = np.cumsum(list(map(span_count, tables["lengths"].tolist())), dtype=int)
        spans = tables["spans"]
    except (OSError, SafetensorError, KeyError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise SpanwiseError(f"{path}: cannot read these soft targets: {cause}") from None
    if spans.dtype != np.uint8 or spans.ndim != 1:
        raise SpanwiseError(f"{path}: cannot read these soft targets: they are not a row of bytes")
    return np.split(spans, ends)[:-1]
