"""The recursive network, which builds a vector for each phrase from those of its children."""
