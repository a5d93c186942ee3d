"""Grammars as people write them: the notation, its analysis and its normal forms."""
