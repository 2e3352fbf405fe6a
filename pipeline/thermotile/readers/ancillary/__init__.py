"""Rasters that go with a scene, such as a DEM or a mask."""
