"""Conversion to radiance, reflectance or brightness temperature."""
