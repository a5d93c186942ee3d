"""The rules of a written grammar: reading, checking, transforming and printing them."""
