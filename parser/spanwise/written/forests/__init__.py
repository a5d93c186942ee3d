"""Packed forests, and what can be computed from them."""
