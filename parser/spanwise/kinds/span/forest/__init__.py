"""The packed forest of a sentence's candidates under the grammar, and its compiled algorithms."""
