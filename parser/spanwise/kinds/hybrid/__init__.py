"""The hybrid model, which adds a span network's scores to a PCFG's."""
