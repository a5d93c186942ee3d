"""The cpu backend: Numba kernels that parse a sentence in each vector lane."""
