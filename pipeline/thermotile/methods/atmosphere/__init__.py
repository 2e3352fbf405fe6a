"""Atmospheric correction of reflective bands."""
