"""The hybrid model, which adds a span network's scores to those of a PCFG."""
