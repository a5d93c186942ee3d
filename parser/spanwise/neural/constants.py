"""What torch's networks and the CPU's compiled ones must agree on. This file needs no torch."""

from collections.abc import Sequence

TokenLists = Sequence[Sequence[str]]

EDGE_WORDS = 2  # An encoder adds one before each sentence and one after it.
RESIDUAL_SCALE = 0.7  # About 1 / sqrt(2), which keeps the variance of a sum of two layers at 1.
LAYER_NORM_EPSILON = 1e-5  # This is torch's default.
LEAKY_SLOPE = 0.1
