"""The engine's public functions, on torch tensors."""

from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor

from spanwise.chart.backends import BATCH_MEMORY_MB, Hardware, choose_backend
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.closure import summed_chains
from spanwise.chart.backends.torch.inside import fill, root_scores
from spanwise.chart.backends.torch.semirings import REDUCERS
from spanwise.chart.backends.torch.tables import arrange, device_layout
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
    """[batch] the log of the sum over every tree, or -inf where there is none.

    `tag_scores` is [batch, word, tag], and the rule scores follow the rows of `rules`.
    `span_scores` is [batch, start, end, label], with `word + 1` starts and ends; a tree gets one
    for the topmost symbol of each of its spans. The gradient of each score is its expected count.
    """
    unary_scores, sizes = _checked(
        rules, tag_scores, binary_scores, unary_scores, lengths, span_scores
    )
    dtype = torch.promote_types(tag_scores.dtype, torch.float32)
    g = device_layout(rules, tag_scores.device)
    scores = arrange(
        binary_scores.to(dtype)[g.rule_source],
        summed_chains(rules, unary_scores.to(dtype)),
        tag_scores.to(dtype),
        None if span_scores is None else span_scores.to(dtype),
        torch.tensor(sizes, dtype=torch.long, device=g.device),
    )
    totals = root_scores(g, scores, fill(g, scores, REDUCERS[Semiring.SUM]))
    return totals.masked_fill(totals.isneginf(), -torch.inf)  # With no tree, no count is expected.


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
    """For each sentence, (score, nodes), where nodes are (symbol, start, end) in preorder.

    The scores are as for `log_partition`. With no parse, the score is -inf and there are no nodes.
    """
    unary_scores, sizes = _checked(
        rules, tag_scores, binary_scores, unary_scores, lengths, span_scores
    )
    grammar = CompiledGrammar(rules, _array(binary_scores), _array(unary_scores))
    engine = _backend(tag_scores.device, backend)
    whole = Batch(
        _array(tag_scores),
        torch.tensor(sizes, dtype=torch.int32).numpy(),
        None if span_scores is None else _array(span_scores),
    )

    def work(indices: list[int]) -> Sequence[Derivation | None]:
        batch = whole.select(indices)
        return expand_chains(grammar, engine.best(grammar, batch), batch.lengths).listed()

    trees = run_batches(engine, sizes, lambda n: engine.batch_size(grammar, n), work, None)
    if None in trees:
        raise MemoryError(f"the chart of sentence {trees.index(None)} does not fit in memory")
    return [tree for tree in trees if tree is not None]


@lru_cache(maxsize=8)
def _backend(device: torch.device, name: str) -> Backend:
    return choose_backend(
        Hardware(str(device).replace("mps:0", "mps"), name), BATCH_MEMORY_MB << 20
    )


def _array(scores: Tensor) -> Array:
    return scores.detach().float().cpu().numpy()


def _checked(
    rules: Rules,
    tags: Tensor,
    binary: Tensor,
    unary: Tensor | None,
    lengths: Lengths,
    spans: Tensor | None,
) -> tuple[Tensor, list[int]]:
    """The unary scores and the lengths, once every argument is known to fit."""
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
    end, sizes = torch.arange(words + 1, device=tags.device), given.to(tags.device)[:, None]
    in_span = (end[:, None] < end) & (end <= sizes[:, None])  # [batch, start, end]
    labels = max(int(rules.labels.max()) + 1, 0 if spans is None else spans.shape[-1])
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
