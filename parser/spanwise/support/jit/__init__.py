"""Compiling the CPU's kernels. No other folder imports Numba or llvmlite."""
