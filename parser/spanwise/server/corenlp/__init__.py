"""The part of CoreNLP's JSON protocol that tokenizes, tags, parses and searches."""
