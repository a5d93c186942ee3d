"""The span model, in which a network scores each labeled span and each tag."""
