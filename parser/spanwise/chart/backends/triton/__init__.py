"""The triton backend, which does the torch backend's work in fused CUDA kernels."""
