"""The CRF chunker, which finds flat phrases."""
