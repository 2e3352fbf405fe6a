"""Zarr tiles and COGs."""
