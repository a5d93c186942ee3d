"""What the package knows of each language. `language.py` says what that can be."""
