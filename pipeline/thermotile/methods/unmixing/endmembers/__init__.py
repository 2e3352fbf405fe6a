"""Endmembers from a scene, a file or a spectral library."""
