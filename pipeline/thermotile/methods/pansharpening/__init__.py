"""Sharpening bands with a panchromatic one."""
