"""The engine's public functions, which take torch tensors."""

from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor

from spanwise.chart.backends import BATCH_MEMORY_MB, Hardware, choose_backend
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.closure import summed_chains
from spanwise.chart.backends.torch.inside import fill, root_scores
from spanwise.chart.backends.torch.semirings import SEMIRING_SUMS
from spanwise.chart.backends.torch.tables import arrange_scores, device_layout
from spanwise.chart.batching import run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Derivation, Semiring, expand_chains
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

Lengths = Tensor | Sequence[int] | None


def log_partition(
    rules: Rules,
    tag_scores: Tensor,
    binary_scores: Tensor,
    unary_scores: Tensor | None = None,
    *,
    lengths: Lengths = None,
    span_scores: Tensor | None = None,
) -> Tensor:
    """Sum over every tree of each sentence, with the inside algorithm.

    The result is differentiable, and the gradient of each score is its expected count. All scores
    are natural logarithms, and -inf is impossible.

    Args:
        rules: The grammar's rules.
        tag_scores: [batch, word, tag], the score of each tag over each word.
        binary_scores: The score of each row of `rules.binary`.
        unary_scores: The score of each row of `rules.unary`, if it has any.
        lengths: The number of words in each sentence. By default none is padded.
        span_scores: [batch, start, end, label], with one more start and end than there are words. A
            tree gets one of these for the topmost symbol of each of its spans.

    Returns:
        [batch], the log of the sum over all trees. It is -inf for a sentence with no tree.

    Example:
        With the one rule X -> X X and all scores 0, this counts the binary trees over four words.

        >>> import torch
        >>> rules = spanwise.chart.Rules(symbols=1, tags=1, root=0, binary=[(0, 0, 0)])
        >>> total = spanwise.chart.log_partition(rules, torch.zeros(1, 4, 1), torch.zeros(1))
        >>> round(total.exp().item())
        5
    """
    unary_scores, sizes = _check_arguments(
        rules, tag_scores, binary_scores, unary_scores, lengths, span_scores
    )
    dtype = torch.promote_types(tag_scores.dtype, torch.float32)
    tables = device_layout(rules, tag_scores.device)
    scores = arrange_scores(
        binary_scores.to(dtype)[tables.rule_source],
        summed_chains(rules, unary_scores.to(dtype)),
        tag_scores.to(dtype),
        None if span_scores is None else span_scores.to(dtype),
        torch.tensor(sizes, dtype=torch.long, device=tables.device),
    )
    totals = root_scores(tables, scores, fill(tables, scores, SEMIRING_SUMS[Semiring.SUM]))
    # This changes no value. It stops the gradient of a sentence that has no tree.
    return totals.masked_fill(totals.isneginf(), -torch.inf)


def best_trees(
    rules: Rules,
    tag_scores: Tensor,
    binary_scores: Tensor,
    unary_scores: Tensor | None = None,
    *,
    lengths: Lengths = None,
    span_scores: Tensor | None = None,
    backend: str = "auto",
) -> list[Derivation]:
    """Find the best tree of each sentence, with the Viterbi algorithm.

    Args:
        rules: The grammar's rules.
        tag_scores: As for `log_partition`.
        binary_scores: As for `log_partition`.
        unary_scores: As for `log_partition`.
        lengths: As for `log_partition`.
        span_scores: As for `log_partition`.
        backend: "auto", "cpu", "torch" or "triton". The device is that of `tag_scores`.

    Returns:
        A (score, nodes) pair for each sentence. The nodes are (symbol, start, end) in preorder. A
        sentence with no tree has the score -inf and no nodes.

    Example:
        >>> import torch
        >>> rules = spanwise.chart.Rules(symbols=1, tags=1, root=0, binary=[(0, 0, 0)])
        >>> (best,) = spanwise.chart.best_trees(rules, torch.zeros(1, 2, 1), torch.tensor([-1.0]))
        >>> best.score, best.nodes
        (-1.0, [(0, 0, 2), (0, 0, 1), (0, 1, 2)])
    """
    unary_scores, sizes = _check_arguments(
        rules, tag_scores, binary_scores, unary_scores, lengths, span_scores
    )
    grammar = CompiledGrammar(rules, _to_numpy(binary_scores), _to_numpy(unary_scores))
    engine = _backend(tag_scores.device, backend)
    whole = Batch(
        _to_numpy(tag_scores),
        torch.tensor(sizes, dtype=torch.int32).numpy(),
        None if span_scores is None else _to_numpy(span_scores),
    )

    def work(indices: list[int]) -> Sequence[Derivation | None]:
        batch = whole.select(indices)
        return expand_chains(grammar, engine.best(grammar, batch), batch.lengths).to_list()

    trees = run_batches(engine, sizes, lambda n: engine.batch_size(grammar, n), work, None)
    if None in trees:
        raise MemoryError(f"the chart of sentence {trees.index(None)} does not fit in memory")
    return [tree for tree in trees if tree is not None]


@lru_cache(maxsize=8)
def _backend(device: torch.device, name: str) -> Backend:
    return choose_backend(
        Hardware(str(device).replace("mps:0", "mps"), name), BATCH_MEMORY_MB << 20
    )


def _to_numpy(scores: Tensor) -> Array:
    return scores.detach().float().cpu().numpy()


def _check_arguments(
    rules: Rules,
    tags: Tensor,
    binary: Tensor,
    unary: Tensor | None,
    lengths: Lengths,
    spans: Tensor | None,
) -> tuple[Tensor, list[int]]:
    """Check the shapes, devices and values, and return the unary scores and the lengths."""
    if tags.dim() != 3 or tags.shape[2] != rules.tags or 0 in tags.shape:
        raise SpanwiseError(
            f"tag_scores should be [batch, word, {rules.tags}], not {list(tags.shape)}"
        )
    batch, words, _ = tags.shape
    given = torch.as_tensor([words] * batch if lengths is None else lengths)
    if (
        given.shape != (batch,)
        or given.is_floating_point()
        or given.min() < 1
        or given.max() > words
    ):
        raise SpanwiseError(f"lengths should be {batch} whole numbers from 1 to {words}")
    unary = tags.new_zeros(0) if unary is None else unary
    end = torch.arange(words + 1, device=tags.device)
    sizes = given.to(tags.device)[:, None]
    in_span = (end[:, None] < end) & (end <= sizes[:, None])  # [batch, start, end]
    labels = max(int(rules.labels.max()) + 1, 0 if spans is None else spans.shape[-1])
    # The last column picks the entries that the chart reads. Padding may hold anything.
    for name, scores, shape, read in (
        ("tag_scores", tags, tags.shape, end[1:] <= sizes),
        ("binary_scores", binary, (len(rules.binary),), ...),
        ("unary_scores", unary, (len(rules.unary),), ...),
        ("span_scores", spans, (batch, words + 1, words + 1, labels), in_span),
    ):
        if scores is None:
            continue
        if scores.shape != shape:
            raise SpanwiseError(f"{name} should have shape {list(shape)}, not {list(scores.shape)}")
        if scores.device != tags.device:
            raise SpanwiseError(f"{name} is on {scores.device}, but tag_scores is on {tags.device}")
        if not (scores < torch.inf)[read].all():
            raise SpanwiseError(f"{name} holds NaN or +inf")
    return unary, given.tolist()
