"""Correction of spectral smile."""
