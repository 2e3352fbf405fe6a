"""Joining scenes on one grid."""
