"""The Triton kernels. Every value that they store has one writer, so they need no atomics."""
