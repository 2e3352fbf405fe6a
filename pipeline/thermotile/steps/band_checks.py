"""Former names of functions in `band_choice` and `before_after`. Import from those modules."""

from thermotile.steps.band_choice import bands_are as listed
from thermotile.steps.band_choice import reflective_bands, require_image
from thermotile.steps.before_after import preview_band as shown_band
from thermotile.steps.before_after import with_before_after as with_comparison

__all__ = ["listed", "reflective_bands", "require_image", "shown_band", "with_comparison"]
