"""Greedy and beam search over merges. All the sentences of a batch advance together.

Each node proposes one merge with its right neighbour, and one unary rule above itself. A step takes
the best proposal, or the leftmost on a tie, and scores the three new ones that this opens up. A
sentence is finished when it has its root.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from spanwise.kinds.recursive.composition import NO_NODE
from spanwise.kinds.recursive.greedy.pool import CATEGORY, END, LEFT, RIGHT, START, TOTAL, NodePool

# What a hypothesis holds at each boundary between words: the node that starts there, the node that
# ends there, and the two proposals of the node that starts there.
_STARTING, _ENDING, _MERGE, _UNARY = range(4)
_HASH_MULTIPLIERS = (0x2545F4914F6CDD1D, 0x1B03738712FAD5C9, 0x369DEA0F31A53F85)
_HASH_SHIFT = 29


class MergeHistory(NamedTuple):
    """What a search did."""

    taken: Tensor  # [sentence, step] nodes, then NO_NODE
    proposals: list[Tensor]  # For each step, [hypothesis, proposal] nodes, if they were kept.


class MergeSearch:
    """The state of the search in every sentence of a batch.

    Args:
        pool: Holds the nodes, and receives the new ones.
        leaves: [sentence, word], from `NodePool.add_leaves`.
        width: The number of hypotheses to keep for each sentence.
        keep_proposals: Whether to record what each step chose from, as training needs.
    """

    def __init__(
        self, pool: NodePool, leaves: Tensor, width: int = 1, keep_proposals: bool = False
    ) -> None:
        sentences, words = leaves.shape
        state = leaves.new_full((sentences, words + 1, _UNARY + 1), NO_NODE)
        state[:, :-1, _STARTING] = state[:, 1:, _ENDING] = leaves
        here = leaves.flatten()
        following = state[:, 1:, _STARTING].flatten()
        opening = pool.propose(
            here.repeat(2),
            torch.cat([following, torch.full_like(here, NO_NODE)]),
            torch.cat([following, here]) != NO_NODE,
        )
        state[:, :-1, _MERGE:] = opening.view(2, sentences, words).permute(1, 2, 0)
        self._pool = pool
        self._width = width
        self._keeps_proposals = keep_proposals
        self._state = state.repeat_interleave(width, dim=0)  # [hypothesis, boundary, what it holds]
        self._beam = _Beam(pool, sentences, width) if width > 1 else None
        self._taken: list[Tensor] = []
        self._sources: list[Tensor] = []
        self._proposals: list[Tensor] = []

    def run_to_end(self) -> None:
        """Merge until every sentence has its root. The host waits for the device at every step."""
        while True:
            taken = self._choose()
            (active,) = taken.nonzero(as_tuple=True)
            if not len(active):
                return
            _take(self._pool, self._state, active, taken[active])

    def run_masked_steps(self, count: int) -> Tensor:
        """Take a fixed number of steps without waiting, and return whether more are needed.

        A finished hypothesis takes NO_NODE. That proposes nothing, and so it stays finished.
        """
        every = torch.arange(len(self._state), device=self._state.device)
        for _ in range(count):
            taken = self._choose()
            _take(self._pool, self._state, every, taken)
        return (self._taken[-1] != NO_NODE).any()

    def history(self) -> MergeHistory:
        """Return the steps that led to each sentence's best hypothesis, which is its first."""
        steps = self._taken.copy()
        hypothesis = torch.arange(0, len(self._state), self._width, device=self._state.device)
        for step in reversed(range(len(self._sources))):
            steps[step] = steps[step][hypothesis]
            hypothesis = self._sources[step][hypothesis]
        return MergeHistory(torch.stack(steps, dim=1), self._proposals)

    def _choose(self) -> Tensor:
        """Return [hypothesis], the node that each takes next, or NO_NODE."""
        proposals = self._state[..., _MERGE:].flatten(1)
        scores = self._pool.scores[:, TOTAL][proposals]  # [hypothesis, proposal]
        if self._beam:
            source, taken = self._beam.advance(proposals, scores)
            self._state = self._state[source]
            self._sources.append(source)
        else:
            best, choice = scores.max(dim=1, keepdim=True)
            taken = proposals.gather(1, choice).where(best > -torch.inf, NO_NODE)[:, 0]
        self._taken.append(taken)
        if self._keeps_proposals:
            self._proposals.append(proposals.clone())
        return taken


def _take(pool: NodePool, state: Tensor, hypothesis: Tensor, node: Tensor) -> None:
    """Put each chosen node into its hypothesis, and propose its merges with its neighbours."""
    fields = pool.fields[node]
    start, end = fields[:, START], fields[:, END]
    # A merge uses up its right child, whose proposals become NO_NODE. A unary rule keeps them.
    split = pool.fields[fields[:, LEFT], END]
    state[hypothesis, split, _MERGE:] *= (fields[:, RIGHT] == NO_NODE)[:, None]
    state[hypothesis, start, _STARTING] = state[hypothesis, end, _ENDING] = node
    before, after = state[hypothesis, start, _ENDING], state[hypothesis, end, _STARTING]
    with_before, with_after, unary = pool.propose(
        torch.cat([before, node, node]),
        torch.cat([node, after, torch.full_like(node, NO_NODE)]),
        torch.cat([before, after, node]) != NO_NODE,
    ).chunk(3)
    # For a sentence's first node this writes at its own start, which the next line overwrites.
    state[hypothesis, pool.fields[before, START], _MERGE] = with_before
    state[hypothesis, start, _MERGE], state[hypothesis, start, _UNARY] = with_after, unary


class _Beam:
    """The best hypotheses of each sentence.

    The same merges in different orders would fill the beam with one set of trees, so each set is
    kept only once.
    """

    def __init__(self, pool: NodePool, sentences: int, width: int) -> None:
        self._pool = pool
        self._width = width
        self._totals = pool.scores.new_full((sentences, width), -torch.inf)
        self._totals[:, 0] = 0
        self._forests = pool.fields.new_zeros(sentences * width)  # The sum of its nodes' hashes.

    def advance(self, proposals: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
        """Return, for each new hypothesis, the one that it extends and the node that it takes."""
        sentences, width = self._totals.shape
        scores, choice = (t[:, :width] for t in scores.sort(dim=1, descending=True, stable=True))
        nodes = proposals.gather(1, choice).where(scores > -torch.inf, NO_NODE)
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
        self._totals = self._totals.contiguous()
        self._forests = forests.gather(1, kept).flatten()
        first = torch.arange(sentences, device=kept.device)[:, None] * width
        taken = nodes.view(sentences, -1).gather(1, kept).where(self._totals > -torch.inf, NO_NODE)
        return (first + kept // nodes.shape[1]).flatten(), taken.flatten()

    def _hashes(self, nodes: Tensor) -> Tensor:
        """Hash each node's span, category and first child's category. NO_NODE gets 0."""
        fields = self._pool.fields[nodes]
        child = self._pool.fields[fields[..., LEFT]]
        hashes = torch.zeros_like(nodes)
        own = [fields[..., column] for column in (START, END, CATEGORY)]
        for field in (*own, child[..., CATEGORY]):
            for multiplier in _HASH_MULTIPLIERS:
                hashes = (hashes + field + 1) * multiplier
                hashes ^= hashes >> _HASH_SHIFT
        return hashes.where(nodes != NO_NODE, 0)
