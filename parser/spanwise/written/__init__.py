"""Grammars that people write, and the classic algorithms that parse with them."""
