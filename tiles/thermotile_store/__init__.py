"""Grids, Zarr, COG and STAC on any fsspec URL. Internal to thermotile; knows no physics."""
