"""Finished maps for print, and styled rasters for a GIS."""
