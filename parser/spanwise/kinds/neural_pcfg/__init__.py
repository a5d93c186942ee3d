"""The neural PCFG, which learns a grammar from words alone."""
