"""The torch backend: the readable reference, differentiable and on any device."""
