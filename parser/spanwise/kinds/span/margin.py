"""The max-margin loss of Stern, Andreas and Klein (2017)."""

from torch import Tensor, nn

from spanwise.chart.distributions.tree_crf import TreeCRF


class MarginLoss(nn.Module):
    """The gold tree must beat every other tree, by 1 for each span that the other labels wrongly.

    It has the contract of a user's own loss. A tree here is binary, and has an empty label, which
    scores 0, on the spans that are no phrases.
    """

    def forward(self, scores: Tensor, gold: Tensor, lengths: Tensor) -> Tensor:
        """Return [batch], from the scores and the gold phrases as [batch, start, end, label]."""
        with_empty = nn.functional.pad(scores, (1, 0))
        is_right = nn.functional.pad(gold, (1, 0))
        is_right[..., 0] = 1 - gold.sum(dim=3)
        augmented = with_empty + (1 - is_right)
        rival = TreeCRF(augmented, lengths).argmax()
        # The gold tree is one of the rivals, so the difference is never below 0.
        return (augmented * rival).sum(dim=(1, 2, 3)) - (scores * gold).sum(dim=(1, 2, 3))
