"""Greedy and beam search over merges, with all the sentences of a batch advancing together.

Each node offers one merge with its right neighbour and one unary rule. A step takes the best
offer, the leftmost on a tie, and scores the three that this opens up. A sentence ends at its root.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from spanwise.kinds.recursive.composition import NO_NODE
from spanwise.kinds.recursive.greedy.pool import CATEGORY, END, LEFT, RIGHT, START, TOTAL, NodePool

# What a hypothesis holds at each fence between words: the node that starts there, the one that
# ends there, and the two offers of the first.
_STARTING, _ENDING, _MERGE, _UNARY = range(4)
_MIXERS = (0x2545F4914F6CDD1D, 0x1B03738712FAD5C9, 0x369DEA0F31A53F85)


class Merges(NamedTuple):
    taken: Tensor  # [sentence, step] nodes, then NO_NODE
    offers: list[Tensor]  # For each step, [hypothesis, offer] nodes. Kept on request.


def merge(pool: NodePool, leaves: Tensor, width: int = 1, keep_offers: bool = False) -> Merges:
    """`leaves` is [sentence, word] from `NodePool.add_leaves`."""
    sentences, words = leaves.shape
    state = leaves.new_full((sentences, words + 1, _UNARY + 1), NO_NODE)
    state[:, :-1, _STARTING] = state[:, 1:, _ENDING] = leaves
    here, following = leaves.flatten(), state[:, 1:, _STARTING].flatten()
    opening = pool.offer(
        here.repeat(2),
        torch.cat([following, torch.full_like(here, NO_NODE)]),
        torch.cat([following, here]) != NO_NODE,
    )
    state[:, :-1, _MERGE:] = opening.view(2, sentences, words).permute(1, 2, 0)
    state = state.repeat_interleave(width, dim=0)
    beam = _Beam(pool, sentences, width) if width > 1 else None
    steps, sources, seen = [], [], []
    while True:
        offers = state[..., _MERGE:].flatten(1)
        scores = pool.scores[:, TOTAL][offers]  # [hypothesis, offer]
        if beam:
            source, taken = beam.advance(offers, scores)
            state = state[source]
            sources.append(source)
        else:
            best, choice = scores.max(dim=1, keepdim=True)
            taken = (offers.gather(1, choice) * (best > -torch.inf))[:, 0]
        steps.append(taken)
        if keep_offers:
            seen.append(offers.clone())
        (active,) = taken.nonzero(as_tuple=True)
        if not len(active):
            break
        _take(pool, state, active, taken[active])
    hypothesis = torch.arange(sentences, device=leaves.device) * width  # A beam's best is first.
    for step in reversed(range(len(sources))):
        steps[step], hypothesis = steps[step][hypothesis], sources[step][hypothesis]
    return Merges(torch.stack(steps, dim=1), seen)


def _take(pool: NodePool, state: Tensor, hypothesis: Tensor, node: Tensor) -> None:
    facts = pool.facts[node]
    start, end = facts[:, START], facts[:, END]
    # The split of a merge, and the end of a unary node, whose offers there stay.
    split = pool.facts[facts[:, LEFT], END]
    state[hypothesis, split, _MERGE:] *= (facts[:, RIGHT] == NO_NODE)[:, None]
    state[hypothesis, start, _STARTING] = state[hypothesis, end, _ENDING] = node
    before, after = state[hypothesis, start, _ENDING], state[hypothesis, end, _STARTING]
    with_before, with_after, unary = pool.offer(
        torch.cat([before, node, node]),
        torch.cat([node, after, torch.full_like(node, NO_NODE)]),
        torch.cat([before, after, node]) != NO_NODE,
    ).chunk(3)
    # With nothing before it this writes at its own start, which the next line overwrites.
    state[hypothesis, pool.facts[before, START], _MERGE] = with_before
    state[hypothesis, start, _MERGE], state[hypothesis, start, _UNARY] = with_after, unary


class _Beam:
    """Orders of the same merges would fill a beam with one forest, so each forest is kept once."""

    def __init__(self, pool: NodePool, sentences: int, width: int) -> None:
        self._pool, self._width = pool, width
        self._totals = pool.scores.new_full((sentences, width), -torch.inf)
        self._totals[:, 0] = 0
        self._forests = pool.facts.new_zeros(sentences * width)  # A hash: the sum of the nodes'.

    def advance(self, offers: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
        """For each new hypothesis, the one that it extends and the node that it takes."""
        sentences, width = self._totals.shape
        scores, choice = (t[:, :width] for t in scores.sort(dim=1, descending=True, stable=True))
        nodes = offers.gather(1, choice) * (scores > -torch.inf)
        scores[:, 0].masked_fill_(nodes[:, 0] == NO_NODE, 0)  # A finished tree waits as it is.
        totals = (self._totals.view(-1, 1) + scores).view(sentences, -1)
        forests = (self._forests[:, None] + self._hashes(nodes)).view(sentences, -1)
        order = totals.argsort(dim=1, descending=True, stable=True)
        grouped, regroup = forests.gather(1, order).sort(dim=1, stable=True)
        is_repeat = torch.zeros_like(totals, dtype=torch.bool)
        is_repeat.scatter_(1, order.gather(1, regroup)[:, 1:], grouped[:, 1:] == grouped[:, :-1])
        totals = totals.masked_fill(is_repeat, -torch.inf)
        self._totals, kept = (
            t[:, :width] for t in totals.sort(dim=1, descending=True, stable=True)
        )
        self._totals, self._forests = self._totals.contiguous(), forests.gather(1, kept).flatten()
        first = torch.arange(sentences, device=kept.device)[:, None] * width
        taken = nodes.view(sentences, -1).gather(1, kept) * (self._totals > -torch.inf)
        return (first + kept // nodes.shape[1]).flatten(), taken.flatten()

    def _hashes(self, nodes: Tensor) -> Tensor:
        """0 for NO_NODE. Within a forest a node is known by its span, category and first child."""
        facts = self._pool.facts[nodes]
        child = self._pool.facts[facts[..., LEFT]]
        hashes = torch.zeros_like(nodes)
        for field in (*facts[..., [START, END, CATEGORY]].unbind(-1), child[..., CATEGORY]):
            for mixer in _MIXERS:
                hashes = (hashes + field + 1) * mixer
                hashes ^= hashes >> 29
        return hashes * (nodes != NO_NODE)
