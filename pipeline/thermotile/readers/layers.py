"""The layers that products bring with them."""

from dataclasses import replace

from thermotile.scene import Layer
from thermotile.sensors.bands import UNITS

TRANSMITTANCE = Layer("transmittance", "Atmospheric transmittance", use="support")
UPWELLING = Layer("upwelling", "Upwelling radiance", UNITS["radiance"], use="support")
DOWNWELLING = Layer("downwelling", "Downwelling radiance", UNITS["radiance"], use="support")

REFERENCE_LST = Layer("reference_lst", "The producer's surface temperature", "K", use="support")
REFERENCE_LST_UNCERTAINTY = Layer(
    "reference_lst_uncertainty", "The uncertainty of the producer's temperature", "K", use="support"
)
REFERENCE_EMISSIVITY = Layer("reference_emissivity", "The producer's emissivity", use="support")
REFERENCE_EMISSIVITIES = replace(REFERENCE_EMISSIVITY, dim="reference_band")
