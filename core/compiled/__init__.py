"""Helpers for Numba kernels: the cache, SIMD vectors, the sample layout, algebra and random numbers."""
