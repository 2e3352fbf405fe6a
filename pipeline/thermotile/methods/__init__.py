"""The science: one folder for each method."""
