"""The engine's public functions, which take torch tensors."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import BATCH_MEMORY_MB, Hardware, choose_backend
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.backend import TorchBackend, differentiable_totals
from spanwise.chart.backends.torch.closure import summed_chains
from spanwise.chart.backends.torch.tables import ChartInput, device_layout
from spanwise.chart.batching import Started, run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Derivation, Scores, expand_chains
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.support.device_copies import Download, upload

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

    Examples:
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
    given = ChartInput(
        tables,
        binary_scores.to(dtype)[tables.rule_source],
        summed_chains(rules, unary_scores.to(dtype)),
        tag_scores.to(dtype),
        None if span_scores is None else span_scores.to(dtype),
        sizes,
    )
    if not tag_scores.is_cuda:
        return differentiable_totals(given)
    engine = _backend(tag_scores.device, "auto")
    assert isinstance(engine, TorchBackend)
    return engine.totals(given)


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

    Examples:
        >>> import torch
        >>> rules = spanwise.chart.Rules(symbols=1, tags=1, root=0, binary=[(0, 0, 0)])
        >>> (best,) = spanwise.chart.best_trees(rules, torch.zeros(1, 2, 1), torch.tensor([-1.0]))
        >>> best.score, best.nodes
        (-1.0, [(0, 0, 2), (0, 0, 1), (0, 1, 2)])
    """
    unary_scores, sizes = _check_arguments(
        rules, tag_scores, binary_scores, unary_scores, lengths, span_scores
    )
    # The host finds the best unary chains. The scores of the words and spans stay where they are.
    grammar = CompiledGrammar(rules, *Download(binary_scores.float(), unary_scores.float()).wait())
    engine = _backend(tag_scores.device, backend)

    def select(scores: Tensor, indices: list[int]) -> Scores:
        chosen = scores.detach().index_select(0, upload(np.array(indices), scores.device)).float()
        return engine.from_torch(chosen)

    def work(indices: list[int]) -> Started[Derivation | None]:
        own_sizes = sizes[indices]
        longest = int(own_sizes.max())
        spans = None
        if span_scores is not None:
            spans = select(span_scores[:, : longest + 1, : longest + 1], indices)
        tags = select(tag_scores[:, :longest], indices)
        wait = engine.start_best(grammar, Batch(tags, own_sizes, spans))
        return lambda: expand_chains(grammar, wait(), own_sizes).to_list()

    trees = run_batches(engine, sizes.tolist(), partial(engine.batch_size, grammar), work, None)
    if None in trees:
        raise MemoryError(f"the chart of sentence {trees.index(None)} does not fit in memory")
    return [tree for tree in trees if tree is not None]


@lru_cache(maxsize=8)
def _backend(device: torch.device, name: str) -> Backend:
    return choose_backend(
        Hardware(str(device).replace("mps:0", "mps"), name), BATCH_MEMORY_MB << 20
    )


def _check_arguments(
    rules: Rules,
    tags: Tensor,
    binary: Tensor,
    unary: Tensor | None,
    lengths: Lengths,
    spans: Tensor | None,
) -> tuple[Tensor, Array]:
    """Check the shapes, devices and values, and return the unary scores and the lengths."""
    if tags.dim() != 3 or tags.shape[2] != rules.tags or 0 in tags.shape:
        raise SpanwiseError(
            f"tag_scores should be [batch, word, {rules.tags}], not {list(tags.shape)}"
        )
    batch, words, _ = tags.shape
    given = torch.as_tensor([words] * batch if lengths is None else lengths, device="cpu")
    if (
        given.shape != (batch,)
        or given.is_floating_point()
        or given.min() < 1
        or given.max() > words
    ):
        raise SpanwiseError(f"lengths should be {batch} whole numbers from 1 to {words}")
    unary = tags.new_zeros(0) if unary is None else unary
    end = torch.arange(words + 1, device=tags.device)
    host_sizes = np.array(given.tolist(), np.int32)
    sizes = upload(host_sizes, tags.device)[:, None]
    is_past_end = end > sizes  # [batch, boundary]
    is_no_span = (end[:, None] >= end) | is_past_end[:, None]  # [batch, start, end]
    labels = max(int(rules.labels.max()) + 1, 0 if spans is None else spans.shape[-1])
    is_sound = {}
    # The last column marks the padding, which may hold anything.
    for name, scores, shape, is_padding in (
        ("tag_scores", tags, tags.shape, is_past_end[:, 1:, None]),
        ("binary_scores", binary, (len(rules.binary),), False),
        ("unary_scores", unary, (len(rules.unary),), False),
        ("span_scores", spans, (batch, words + 1, words + 1, labels), is_no_span[..., None]),
    ):
        if scores is None:
            continue
        if scores.shape != shape:
            raise SpanwiseError(f"{name} should have shape {list(shape)}, not {list(scores.shape)}")
        if scores.device != tags.device:
            raise SpanwiseError(f"{name} is on {scores.device}, but tag_scores is on {tags.device}")
        is_sound[name] = ((scores < torch.inf) | is_padding).all()
    # The answers are read together, so that the host waits for a GPU only once.
    for name, answer in zip(is_sound, torch.stack([*is_sound.values()]).tolist(), strict=True):
        if not answer:
            raise SpanwiseError(f"{name} holds NaN or +inf")
    return unary, host_sizes
