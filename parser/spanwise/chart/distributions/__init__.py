"""Distributions over trees, as layers for a user's own torch model."""
