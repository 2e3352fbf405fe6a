"""Statistics by polygon and date."""
