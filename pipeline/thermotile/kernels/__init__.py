"""Kernels take arrays and return arrays. They use numpy, scipy and numba, and do no I/O."""
