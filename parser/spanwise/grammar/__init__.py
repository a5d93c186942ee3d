"""Grammars counted from treebanks: state splits, rules and the lexicon."""
