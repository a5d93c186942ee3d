"""Fetching the benchmarks' treebanks, and mending them."""
