"""Trees and scores for people to look at."""
