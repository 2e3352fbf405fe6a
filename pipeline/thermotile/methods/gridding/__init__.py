"""Putting a swath or a map on a new grid."""
