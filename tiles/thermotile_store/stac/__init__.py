"""The STAC catalog, its index and its search."""
