"""nogil Cython kernels."""
