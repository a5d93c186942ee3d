"""Flat phrases: IOB tags, column files, chunks from trees, and their scores."""
