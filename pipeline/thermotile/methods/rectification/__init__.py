"""Placing a scene on a map."""
