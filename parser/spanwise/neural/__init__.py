"""What the neural kinds share: the encoders, the training loop and checkpoints."""
