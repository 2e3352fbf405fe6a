"""Thermal bands and their atmosphere, for the steps `emissivity` and `lst`."""
