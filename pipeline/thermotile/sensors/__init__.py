"""Bands, constants and coefficients, kept as data files with their sources."""
