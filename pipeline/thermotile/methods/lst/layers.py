"""Declare the layers that the step `lst` writes."""

from thermotile.scene import Layer

LST = Layer("lst", "Land surface temperature", "K", step=0.01)
UNCERTAINTY = Layer("lst_uncertainty", "Uncertainty of LST", "K", step=0.01)
ERRORS = Layer("lst_errors", "Errors of LST by source", "K", dim="error_source", use="preview")
