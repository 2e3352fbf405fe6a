"""Values just to each side of a threshold."""


def around(limit):
    """Step by 0.02 for kelvin or degrees, and by 0.0001 for a reflectance."""
    step = 0.02 if limit > 10 else 1e-4
    return limit - step, limit + step
