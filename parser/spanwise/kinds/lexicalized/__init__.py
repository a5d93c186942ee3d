"""A head-driven model, after model 1 of Collins (1999), and its chart."""
