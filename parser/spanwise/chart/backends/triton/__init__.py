"""The triton backend: the torch backend, with its inside pass as fused CUDA kernels."""
