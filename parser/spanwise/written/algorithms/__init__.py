"""The classic parsing algorithms. Each returns a packed forest."""
