"""Measures of syntactic complexity, for each document."""
