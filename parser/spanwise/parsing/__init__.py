"""What every kind of model shares: the public `Parser`, the config, results and the model file."""
