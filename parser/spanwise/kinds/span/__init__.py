"""The span network: a score for each labeled span and for each tag."""
