"""Emissivity in the thermal bands."""
