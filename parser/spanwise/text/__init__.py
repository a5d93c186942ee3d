"""What goes into a parser: sentences, and the tokenizer that makes them from prose."""
