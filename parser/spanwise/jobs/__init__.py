"""Sharing the work on a large input among processes, GPUs and the machines of a cluster."""
