"""Repair of bad lines, and removal of stripes."""
