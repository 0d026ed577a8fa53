"""Building blocks of the compiled kernels: explicit vectors and small matrix products."""
