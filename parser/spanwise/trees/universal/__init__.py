"""Universal Dependencies, apart from the rules that derive them, which each language has."""
