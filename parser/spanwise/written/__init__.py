"""The classic parsers for written grammars, with their forests and traces."""
