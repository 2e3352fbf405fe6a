"""Land-cover fractions by spectral unmixing."""
