"""Methods, passes and tiles, and the compiled kernels under them."""
