"""Scripts that write the generated and fitted files of the package."""
