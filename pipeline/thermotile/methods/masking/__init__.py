"""Masks of cloud, shadow, snow and water."""
