"""Aerosol optical depth over sea."""
