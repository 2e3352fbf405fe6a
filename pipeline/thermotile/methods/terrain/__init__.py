"""Correction for the illumination of slopes."""
