"""Searching trees with the pattern language of Tregex (Levy and Andrew 2006)."""
