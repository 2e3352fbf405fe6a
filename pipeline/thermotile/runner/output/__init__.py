"""The files and the STAC item of a result."""
