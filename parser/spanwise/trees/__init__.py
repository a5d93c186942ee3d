"""Trees: reading, cleaning, heads and binarization."""
