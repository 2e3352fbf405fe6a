"""Statistics of each pixel over dates."""
