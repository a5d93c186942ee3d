"""From running prose to sentences and tokens."""
