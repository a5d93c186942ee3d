"""The decoder that builds a tree by greedy merges."""
