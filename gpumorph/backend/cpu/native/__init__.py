"""Kernels as machine code: compiled by Numba, kept in files, and loaded and called without it."""
