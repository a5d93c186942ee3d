"""The PCFG, whose rule probabilities are counted from a treebank."""
