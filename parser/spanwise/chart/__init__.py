"""The batched chart engine. It knows scores and symbols, and nothing of words or files."""
