"""Exact linear unmixing under the constraints f >= 0 and sum(f) = 1."""
