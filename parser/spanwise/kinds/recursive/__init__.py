"""The recursive network: a compositional vector grammar, after Socher et al. (2013)."""
