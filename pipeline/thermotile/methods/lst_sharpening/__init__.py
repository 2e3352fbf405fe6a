"""LST at the resolution of the reflective bands."""
