"""Statistics and fits of each pixel over time, on plain arrays."""
