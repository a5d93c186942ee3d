"""Modules such as a user would write. They hold what half precision would spoil."""

import torch
from torch import nn


class Attention(nn.Module):
    def __init__(self, input_size, output_size, heads=2):
        super().__init__()
        self.words = nn.Linear(input_size, output_size)
        self.attention = nn.MultiheadAttention(output_size, heads, batch_first=True)
        self.neighbours = nn.Conv1d(output_size, output_size, 3, padding=1)
        self.register_buffer("tiny", torch.tensor(1e-9))
        self.register_buffer("hidden", torch.tensor([0, -torch.inf]))

    def forward(self, embeddings, mask):
        states = self.words(embeddings) * self.tiny * 1e9 * mask[..., None]
        states = states + self.neighbours(states.mT).mT
        padding = self.hidden[(~mask).long()]
        states = states + self.attention(states, states, states, key_padding_mask=padding)[0]
        return states.masked_fill(~mask[..., None], torch.nan)


class Differences(nn.Module):
    def __init__(self, input_size, labels, size=32):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(input_size, size), nn.ReLU(), nn.Linear(size, labels))

    def forward(self, fenceposts, mask):
        scores = self.layers(fenceposts[:, None] - fenceposts[:, :, None])
        return scores.masked_fill(~mask[:, None, :, None], torch.nan)


class Logistic(nn.Module):
    def __init__(self, scale=1.0):
        super().__init__()
        self.scale = nn.Parameter(torch.tensor(scale))

    def forward(self, scores, gold, lengths):
        return (nn.functional.softplus(self.scale * scores) - self.scale * scores * gold).sum(
            (1, 2, 3)
        )


class Gated(nn.Module):
    def __init__(self, size):
        super().__init__()
        self.gate = nn.Linear(2 * size, size)

    def forward(self, left, right):
        gate = self.gate(torch.cat([left, right], 1)).sigmoid()
        return gate * left + (1 - gate) * right


class Misshapen(nn.Module):
    def __init__(self, *sizes, returns="tensor"):
        super().__init__()
        self.returns = returns

    def forward(self, first, *others):
        if self.returns == "error":
            return first @ first.new_zeros(999)
        return first.new_zeros(1, 2, 3) if self.returns == "tensor" else (first, None)


class Lazy(nn.LazyLinear):
    def __init__(self, input_size, output_size):
        super().__init__(output_size)
