"""Comparison of estimates with a reference."""
