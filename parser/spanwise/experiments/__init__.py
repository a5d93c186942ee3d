"""Config files, and the training runs, sweeps and long parses that use them."""
