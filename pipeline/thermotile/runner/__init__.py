"""Recipes, plans, clusters and resume."""
