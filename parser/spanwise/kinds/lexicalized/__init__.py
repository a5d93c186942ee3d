"""The lexicalized PCFG, a head-driven model after model 1 of Collins (1999)."""
