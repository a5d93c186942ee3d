"""A linear-chain CRF (Lafferty et al. 2001) over IOB tags. I-X can only follow B-X or I-X."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

_NEVER = -1e4  # Training uses this for -inf, which would give a gradient of NaN.


class IobCrf(nn.Module):
    """The CRF. Its input scores are [batch, word, IOB tag], and padding is ignored."""

    is_forbidden: Tensor  # [the previous IOB tag or the sentence's start, IOB tag]

    def __init__(self, iob_tags: Sequence[str]) -> None:
        super().__init__()
        forbidden = [
            [tag[0] == "I" and tag[1:] != previous[1:] for tag in iob_tags]
            for previous in (*iob_tags, "")
        ]
        self.register_buffer("is_forbidden", torch.tensor(forbidden), persistent=False)
        self.transitions = nn.Parameter(torch.zeros(len(iob_tags) + 1, len(iob_tags)))

    def loss(self, scores: Tensor, lengths: Tensor, gold: Tensor) -> Tensor:
        """Return the negative log-likelihood of `gold`, [batch, word], summed over the batch."""
        steps = self.transitions.masked_fill(self.is_forbidden, _NEVER)
        is_word = torch.arange(scores.shape[1], device=scores.device) < lengths[:, None]
        first, *others = scores.unbind(dim=1)
        totals = steps[-1] + first
        for position, emission in enumerate(others, 1):
            onward = (totals[:, :, None] + steps[:-1]).logsumexp(dim=1) + emission
            totals = onward.where(is_word[:, position, None], totals)
        before = nn.functional.pad(gold[:, :-1], (1, 0), value=len(steps) - 1)
        taken = steps.flatten().index_select(0, (before * steps.shape[1] + gold).flatten())
        path = scores.gather(2, gold[..., None])[..., 0] + taken.view_as(gold)
        return totals.logsumexp(dim=1).sum() - path[is_word].sum()

    def best(self, scores: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """Return [batch], each sentence's best score, and [batch, word], its IOB tags."""
        steps = self.transitions.masked_fill(self.is_forbidden, -torch.inf)
        totals = steps[-1] + scores[:, 0]
        sources = []  # The backpointers of each position.
        same = torch.arange(scores.shape[2], device=scores.device)
        for position in range(1, scores.shape[1]):
            onward, source = (totals[:, :, None] + steps[:-1]).max(dim=1)
            is_word = (position < lengths)[:, None]
            totals = (onward + scores[:, position]).where(is_word, totals)
            sources.append(source.where(is_word, same))
        best, last = totals.max(dim=1, keepdim=True)
        path = [last]
        for source in reversed(sources):
            path.append(source.gather(1, path[-1]))
        return best[:, 0], torch.cat(path[::-1], dim=1)
