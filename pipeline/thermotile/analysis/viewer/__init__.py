"""An interactive map of a catalog, served on this computer."""
