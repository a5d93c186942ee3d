"""The engine's public functions, which take torch tensors."""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import BATCH_MEMORY_MB, Hardware, choose_backend
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.backend import TorchBackend, differentiable_totals
from spanwise.chart.backends.torch.closure import summed_chains
from spanwise.chart.backends.torch.dense_grammar import BatchScores, dense_totals
from spanwise.chart.backends.torch.dense_grammar_tables import dense_tables_of
from spanwise.chart.backends.torch.tables import ChartInput, device_layout
from spanwise.chart.batching import Started, run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Derivation, Scores, expand_chains
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.support.device_copies import Download, upload
from spanwise.support.torch_modes import making_lasting_tensors, without_autocast

Found = TypeVar("Found")
Lengths = Tensor | Array | Sequence[int] | None


@without_autocast()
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
        binary_scores: [rule], the score of each row of `rules.binary`, or [batch, rule] if each
            sentence has its own. For `Rules.full`, [phrase, left, right] may stand for [rule].
        unary_scores: [rule] or [batch, rule] for `rules.unary`, if it has any.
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
    binary, unary, sizes = check_arguments(
        rules, tag_scores, binary_scores, unary_scores, lengths, span_scores
    )
    dtype = torch.promote_types(tag_scores.dtype, torch.float32)
    chains = summed_chains(rules, unary.to(dtype).T).T
    spans = None if span_scores is None else span_scores.to(dtype)
    return totals_of(
        rules, BatchScores(binary.to(dtype), chains, tag_scores.to(dtype), spans, sizes)
    )


def totals_of(rules: Rules, given: BatchScores, saves_memory: bool = False) -> Tensor:
    """Return [batch], the log partition, by the fastest way that is exact for these scores."""
    device, dtype = given.tag.device, given.tag.dtype
    tables = dense_tables_of(rules, device)
    if tables is None:
        return _totals_in_logs(rules, given, saves_memory)
    totals, spoiled = dense_totals(tables, given)
    if not len(spoiled):
        return totals
    if dtype == torch.float32 and device.type != "mps":  # MPS has no float64.
        again = totals_of(rules, given.of_sentences(spoiled, torch.float64), saves_memory)
    else:
        again = _totals_in_logs(rules, given.of_sentences(spoiled, dtype), saves_memory)
    return totals.index_copy(0, upload(spoiled, device), again.to(dtype))


def _totals_in_logs(rules: Rules, given: BatchScores, saves_memory: bool) -> Tensor:
    tables = device_layout(rules, given.tag.device)
    rule, chain = given.rule.T[tables.rule_source].squeeze(1), given.chain.T.squeeze(1)
    scores = ChartInput(tables, rule, chain, given.tag, given.span, given.lengths)
    has_one_grammar = rule.dim() == chain.dim() == 1  # The fused kernels need that.
    if saves_memory or not (given.tag.is_cuda and has_one_grammar):
        return differentiable_totals(scores, saves_memory)
    engine = _backend(given.tag.device, "auto")
    assert isinstance(engine, TorchBackend)
    return engine.totals(scores)


@without_autocast()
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
    binary, unary, sizes = check_arguments(
        rules, tag_scores, binary_scores, unary_scores, lengths, span_scores
    )

    def work(batch: GrammarBatch) -> Started[Derivation]:
        engine, grammar, given, _ = batch
        wait, own_sizes = engine.start_best(grammar, given), given.lengths
        return lambda: expand_chains(grammar, wait(), own_sizes).to_list()

    scores = CheckedScores(tag_scores, binary, unary, span_scores, sizes)
    return over_charts(rules, scores, work, backend=backend)


class CheckedScores(NamedTuple):
    """A user's scores, after `check_arguments`."""

    tag: Tensor  # [batch, word, tag]
    binary: Tensor  # [batch or 1, rule]
    unary: Tensor  # [batch or 1, rule]
    span: Tensor | None  # [batch, start, end, label]
    lengths: Array  # [batch], on the host


class GrammarBatch(NamedTuple):
    """Some sentences that share a grammar, in the form that a backend takes."""

    engine: Backend
    grammar: CompiledGrammar
    scores: Batch
    rows: list[int]  # Their places in the user's batch.


def over_charts(
    rules: Rules,
    given: CheckedScores,
    work: Callable[[GrammarBatch], Started[Found]],
    charts: int = 1,
    backend: str = "auto",
) -> list[Found]:
    """Run `work` on batches for which so many `charts` fit in memory. Return all its outputs."""
    # The host closes the unary chains. The scores of the words and spans stay where they are.
    all_binary, all_unary = Download(given.binary.float(), given.unary.float()).wait()
    engine, sizes = _backend(given.tag.device, backend), given.lengths

    def select(scores: Tensor, rows: list[int]) -> Scores:
        chosen = scores.detach().index_select(0, upload(np.array(rows), scores.device)).float()
        return engine.from_torch(chosen)

    def start(grammar: CompiledGrammar, first: int, places: list[int]) -> Started[Found | None]:
        rows = [first + place for place in places]
        longest = int(sizes[rows].max())
        spans = None
        if given.span is not None:
            spans = select(given.span[:, : longest + 1, : longest + 1], rows)
        scores = Batch(select(given.tag[:, :longest], rows), sizes[rows], spans)
        return work(GrammarBatch(engine, grammar, scores, rows))

    # The sentences that share a grammar are parsed together: all of them, or each by itself.
    together = len(sizes) // max(len(all_binary), len(all_unary))
    outputs: list[Found | None] = []
    for first in range(0, len(sizes), together):
        scores = (table[first % len(table)] for table in (all_binary, all_unary))
        grammar = CompiledGrammar(rules, *scores)
        group = sizes[first : first + together].tolist()
        batch_size = partial(engine.batch_size, grammar, charts=charts)
        outputs += run_batches(engine, group, batch_size, partial(start, grammar, first), None)
    for row, output in enumerate(outputs):
        if output is None:
            raise MemoryError(f"the chart of sentence {row} does not fit in memory")
    return [output for output in outputs if output is not None]


@lru_cache(maxsize=8)
@making_lasting_tensors()  # The self-check runs the kernels.
def _backend(device: torch.device, name: str) -> Backend:
    return choose_backend(
        Hardware(str(device).replace("mps:0", "mps"), name), BATCH_MEMORY_MB << 20
    )


def check_arguments(
    rules: Rules,
    tags: Tensor,
    binary: Tensor,
    unary: Tensor | None,
    lengths: Lengths,
    spans: Tensor | None,
) -> tuple[Tensor, Tensor, Array]:
    """Check the shapes, devices and values.

    Returns:
        The binary and the unary scores, each as [batch or 1, rule], and the lengths.
    """
    if tags.dim() != 3 or tags.shape[2] != rules.tags or 0 in tags.shape:
        raise SpanwiseError(
            f"tag_scores should be [batch, word, {rules.tags}], not {list(tags.shape)}"
        )
    batch, words, _ = tags.shape
    host_sizes = checked_lengths(lengths, batch, words)
    if rules.binary_shape and binary.shape[-3:] == rules.binary_shape:
        binary = binary.flatten(-3)
    binary = _by_sentence("binary_scores", binary, batch, len(rules.binary), rules.binary_shape)
    unary = tags.new_zeros(0) if unary is None else unary
    unary = _by_sentence("unary_scores", unary, batch, len(rules.unary), None)
    end = torch.arange(words + 1, device=tags.device)
    sizes = upload(host_sizes, tags.device)[:, None]
    is_past_end = end > sizes  # [batch, boundary]
    is_no_span = (end[:, None] >= end) | is_past_end[:, None]  # [batch, start, end]
    used_labels = int(rules.labels.max()) + 1
    labels = max(used_labels, 0 if spans is None else spans.shape[-1])
    is_sound = {}
    # The last column marks the padding, which may hold anything.
    for name, scores, shape, is_padding in (
        ("tag_scores", tags, tags.shape, is_past_end[:, 1:, None]),
        ("binary_scores", binary, binary.shape, None),
        ("unary_scores", unary, unary.shape, None),
        ("span_scores", spans, (batch, words + 1, words + 1, labels), is_no_span[..., None]),
    ):
        if scores is None:
            continue
        if scores.shape != shape:
            raise SpanwiseError(f"{name} should have shape {list(shape)}, not {list(scores.shape)}")
        if scores.device != tags.device:
            raise SpanwiseError(f"{name} is on {scores.device}, but tag_scores is on {tags.device}")
        if scores.numel():
            used = (
                scores.detach()
                if is_padding is None
                else scores.detach().masked_fill(is_padding, 0)
            )
            is_sound[name] = used.amax() < torch.inf  # The maximum is NaN if any score is.
    # The answers are read together, so that the host waits for a GPU only once.
    for name, answer in zip(is_sound, torch.stack([*is_sound.values()]).tolist(), strict=True):
        if not answer:
            raise SpanwiseError(f"{name} holds NaN or +inf")
    if labels > used_labels:
        # Python shows this once, where a log would repeat it at every step of a training loop.
        warnings.warn(
            f"span_scores has {labels} labels, but the rules use only the first {used_labels}, so "
            "the others are ignored; to score every label on every span, use TreeCRF",
            stacklevel=3,
        )
    return binary, unary, host_sizes


def checked_lengths(lengths: Lengths, batch: int, words: int) -> Array:
    """Return [batch], the number of words in each sentence, on the host."""
    given = torch.as_tensor([words] * batch if lengths is None else lengths, device="cpu")
    if (
        given.shape != (batch,)
        or given.is_floating_point()
        or given.min() < 1
        or given.max() > words
    ):
        raise SpanwiseError(f"lengths should be {batch} whole numbers from 1 to {words}")
    return np.array(given.tolist(), np.int32)


def _by_sentence(
    name: str, scores: Tensor, batch: int, rules: int, natural_shape: tuple[int, ...] | None
) -> Tensor:
    """Return some rules' scores as [batch, rule], or as [1, rule] if the sentences share them."""
    if scores.shape in ((rules,), (1, rules), (batch, rules)):
        return scores if scores.dim() == 2 else scores[None]
    shapes = f"[{rules}] or {list(natural_shape)}" if natural_shape else f"[{rules}]"
    raise SpanwiseError(
        f"{name} should have shape {shapes}, not {list(scores.shape)}; "
        f"a first axis of {batch} gives each sentence its own"
    )
