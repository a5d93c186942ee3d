"""The rules that cut English text into sentences and tokens."""
