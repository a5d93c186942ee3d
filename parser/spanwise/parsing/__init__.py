"""The trainable kinds of parser, and their model files."""
