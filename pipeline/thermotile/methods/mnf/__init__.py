"""The minimum noise fraction transform."""
