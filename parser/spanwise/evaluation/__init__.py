"""PARSEVAL scores, and a mode that behaves as EVALB does."""
