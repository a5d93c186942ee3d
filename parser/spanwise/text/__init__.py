"""What goes into a parser: sentences, and the ways to cut them from prose and from markup."""
