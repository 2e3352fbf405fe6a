"""A synthetic coastal city as an ASTER granule, and the errors of a result against its truth."""
