"""The decoder that reranks the PCFG's k best trees."""
