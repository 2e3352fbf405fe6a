"""Independent values for fractions and emissivity: Potsdam, USGS's layer, and library spectra."""

import csv

import numpy as np
import rasterio
import xarray as xr

import thermotile
from tests.support.scenes import make_scene
from thermotile.kernels.spectra import band_average
from thermotile.methods.unmixing.endmembers.read_library import read_spectra
from thermotile.scene import bands_of
from thermotile.sensors.sensor_file import load_sensor

OLI = [load_sensor("landsat-8").band(f"B{n}", "surface_reflectance") for n in range(2, 8)]


def unmasked_scene(image, bands=OLI, **options):
    """A scene of a (band, y, x) array, in which no mask is to be looked for."""
    return make_scene(image, bands, steps=[{"step": "mask"}], **options)


def labelled(spectra, bands):
    """Endmembers for `unmix`, from a dict of spectra by name."""
    coords = {"endmember": list(spectra), "band": list(bands)}
    return xr.DataArray(np.array(list(spectra.values())), coords, ("endmember", "band"))


SPECTRA = {
    "vegetation": [0.03, 0.06, 0.04, 0.42, 0.18, 0.08],
    "high_albedo": [0.42, 0.45, 0.47, 0.48, 0.44, 0.33],
    "low_albedo": [0.07, 0.08, 0.08, 0.10, 0.11, 0.11],
    "soil": [0.10, 0.17, 0.25, 0.33, 0.45, 0.40],
}
MEMBERS = labelled(SPECTRA, [band.name for band in OLI])
"""Synthetic endmembers."""


def _potsdam_files(data):
    return sorted(data.glob("truth/potsdam/*.tif"))


def potsdam_tiles(data, landsat_bands):
    """The nine EnMAP tiles, in their own bands or averaged to Landsat 8's."""
    tiles = [thermotile.open_scene(f, quantity="surface_reflectance") for f in _potsdam_files(data)]
    if not landsat_bands:
        return [tile.persist() for tile in tiles]
    at = tiles[0].wavelength.values
    inside = [(abs(at - b.wavelength) <= b.fwhm / 2) & tiles[0].usable.values for b in OLI]
    images = (tile.image.values for tile in tiles)
    return [make_scene([image[own].mean(axis=0) for own in inside], OLI) for image in images]


def stacked(tiles):
    """One scene with the tiles below each other."""
    image, flags = np.hstack([t.image for t in tiles]), np.vstack([t.qa for t in tiles])
    return make_scene(image, bands_of(tiles[0]), tile=512, flags=flags)


def potsdam_points(data, name):
    """The rows and columns of a table's points in the `stacked` tiles, and its third column."""
    table = list(csv.reader((data / "truth/potsdam" / name).read_text().splitlines()))[1:]
    found = []
    for number, file in enumerate(_potsdam_files(data)):
        with rasterio.open(file) as tile:
            for x, y, value, *_ in table:
                row, column = tile.index(float(x), float(y))
                if 0 <= row < tile.height and 0 <= column < tile.width:
                    found.append((row + number * tile.height, column, value))
    return [np.array(part) for part in zip(*found, strict=True)]


def usgs_emissivity(folder):
    """A Level-2 product's own emissivity, read without the product's reader."""
    with rasterio.open(next(folder.glob("*ST_EMIS.TIF"))) as source:
        stored = source.read(1)
    return np.where(stored > 0, stored * 1e-4, np.nan)


def library_results(data):
    """Each land material's name, and its measured emissivity, estimate and stated error.

    A material's reflectance in Landsat 8's bands is a pixel. Emissivity is at 10.25 to 10.95 um.
    """
    rows = {}
    for s in read_spectra([str(data / "speclib/ecostress")]):
        bands = [*((band.wavelength, band.fwhm) for band in OLI), (10.6, 0.7)]
        values = [band_average(s.wavelength, s.reflectance, *band) for band in bands]
        if s.group != "water" and np.isfinite(values).all():
            rows[f"{s.name} {s.sample}"] = values
    values = np.array(list(rows.values())).T
    scene = thermotile.unmix(unmasked_scene(values[:-1, None]), "reference")
    result = thermotile.emissivity(scene, method="unmix")
    found = result.emissivity.values[0, 0], result.emissivity_uncertainty.values[0]
    return list(zip(rows, 1 - values[-1], *found, strict=True))
