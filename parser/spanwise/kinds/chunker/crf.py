"""A linear-chain CRF over IOB tags, in which an I tag can only follow its own type."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

_NEVER = -1e4  # In training, where -inf would give a gradient of NaN.


class IobCrf(nn.Module):
    """Scores are [batch, word, mark], and are ignored past each sentence's length."""

    is_barred: Tensor  # [previous mark or the sentence's start, mark]

    def __init__(self, marks: Sequence[str]) -> None:
        super().__init__()
        barred = [[m[0] == "I" and m[1:] != before[1:] for m in marks] for before in (*marks, "")]
        self.register_buffer("is_barred", torch.tensor(barred), persistent=False)
        self.transitions = nn.Parameter(torch.zeros(len(marks) + 1, len(marks)))

    def loss(self, scores: Tensor, lengths: Tensor, gold: Tensor) -> Tensor:
        """The negative log-likelihood of `gold`, [batch, word], summed over the batch."""
        steps = self.transitions.masked_fill(self.is_barred, _NEVER)
        is_word = torch.arange(scores.shape[1], device=scores.device) < lengths[:, None]
        first, *others = scores.unbind(dim=1)
        totals = steps[-1] + first
        for place, own in enumerate(others, 1):
            onward = (totals[:, :, None] + steps[:-1]).logsumexp(dim=1) + own
            totals = onward.where(is_word[:, place, None], totals)
        before = nn.functional.pad(gold[:, :-1], (1, 0), value=len(steps) - 1)
        taken = steps.flatten().index_select(0, (before * steps.shape[1] + gold).flatten())
        path = scores.gather(2, gold[..., None])[..., 0] + taken.view_as(gold)
        return totals.logsumexp(dim=1).sum() - path[is_word].sum()

    def best(self, scores: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """Each sentence's best score, and [batch, word] its marks."""
        steps = self.transitions.masked_fill(self.is_barred, -torch.inf)
        totals, sources = steps[-1] + scores[:, 0], []
        same = torch.arange(scores.shape[2], device=scores.device)
        for place in range(1, scores.shape[1]):
            onward, source = (totals[:, :, None] + steps[:-1]).max(dim=1)
            is_word = (place < lengths)[:, None]
            totals = (onward + scores[:, place]).where(is_word, totals)
            sources.append(source.where(is_word, same))
        best, last = totals.max(dim=1, keepdim=True)
        path = [last]
        for source in reversed(sources):
            path.append(source.gather(1, path[-1]))
        return best[:, 0], torch.cat(path[::-1], dim=1)
