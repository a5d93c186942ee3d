"""What both the torch networks and their NumPy twin must agree on. This file needs no torch."""

WEIGHT_PREFIX = "network."  # In a model file, the names of the network's tensors begin with this.
RESIDUAL_SCALE = 0.7  # About 1 / sqrt(2), which keeps the variance of a sum of two layers at 1.
LAYER_NORM_EPSILON = 1e-5  # This is torch's default.
LEAKY_SLOPE = 0.1
