"""Scenes seen through real profiles, with radiances from LOWTRAN 7's own spectra.

The radiances use the response functions of the sample data and no code of the product.
"""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
from affine import Affine

from tests.support.scenes import make_scene
from thermotile.kernels.radiometry import brightness_temperature
from thermotile.methods.emissivity.step import EMISSIVITY, UNCERTAINTY
from thermotile.methods.thermal import tables
from thermotile.methods.thermal.kernels.profiles import make_sounding
from thermotile.methods.thermal.passbands import passband_of
from thermotile.readers.weather.humidity import from_specific_humidity
from thermotile.scene import record, with_layer
from thermotile.sensors.sensor_file import load_sensor

WAVENUMBER = np.arange(700, 1351, 5)
RESPONSES = {
    "landsat-4": {"B6": "Landsat-4_band_6"},
    "landsat-5": {"B6": "Landsat-5_band_6"},
    "landsat-7": {"B6_VCID_1": "Landsat-7_band_6L"},
    "landsat-8": {"B10": "Landsat-8_band_10", "B11": "Landsat-8_band_11"},
    "landsat-9": {"B10": "Landsat-9_band_10", "B11": "Landsat-9_band_11"},
    "aster": {f"B{n}": f"ASTER_band_{n}" for n in (13, 14, 10, 11, 12)},
    "aatsr": {"1100": "envisat_aatsr_ir11", "1200": "envisat_aatsr_ir12"},
} | {
    sensor: {"4": f"{stem}C004*", "5": f"{stem}C005*"}
    for sensor, stem in {
        **{f"noaa-{n}": f"NOAA_{n}_*" for n in (7, 9, 11, 12, 14, 16, 17, 18, 19)},
        "metop-a": "METOP_A_*",
        "metop-b": "METOPB_*",
    }.items()
}
ONE_CHANNEL = {"tiros-n": "TIROS_N_*", **{f"noaa-{n}": f"NOAA_{n}_*" for n in (6, 8, 10)}}
HUMIDITIES = {"dry": (0, 2), "middle": (2, 4), "humid": (4, 6.5), "all": (0, 6.5)}


def black(kelvin):
    """Planck's law in each bin, as (..., bin)."""
    um = 1e4 / WAVENUMBER
    return 1.191042972e8 / um**5 / np.expm1(14387.76877 / um / np.asarray(kelvin)[..., None])


def measured_response(data, sensor, band):
    """The agency's rising wavelengths in um, and its response there relative to the peak."""
    pattern = RESPONSES[sensor][band] if sensor in RESPONSES else ONE_CHANNEL[sensor]
    (file,) = (data / "thermal/responses").glob(pattern)
    rows = [line.split() for line in file.read_text().splitlines()]
    um, response = np.array([r for r in rows if r and re.fullmatch(r"\d+\.\d+", r[0])], float).T
    um, order = um / 1000 if um[0] > 100 else um, np.argsort(um)
    return um[order], response[order] / response.max()


@cache
def weights(data, sensor, band):
    fine = WAVENUMBER[:, None] + np.linspace(-2.25, 2.25, 10)
    response = np.interp(1e4 / fine, *measured_response(data, sensor, band), 0, 0)
    found = (np.where(response < 0.005, 0, response) / fine**2).mean(axis=1)
    return found / found.sum()


@dataclass(frozen=True)
class Atmospheres:
    """Profiles with their spectra. Indexing picks profiles, and a name gives that array."""

    arrays: dict

    def __getitem__(self, key):
        if isinstance(key, str):
            return self.arrays[key]
        return Atmospheres({name: values[key] for name, values in self.arrays.items()})

    @property
    def air(self):
        return self["kelvin"][..., 0].astype(float)

    @property
    def height(self):
        """Of the ground's pressure in the standard atmosphere."""
        return 44330.8 * (1 - (self["pressure_hpa"][..., 0].astype(float) / 1013.25) ** 0.190263)

    def radiance(self, kelvin, emissivity, band_weights, view=""):
        """`emissivity` has one value for the band, or ends in an axis of bins."""
        e = np.asarray(emissivity)
        e = e if e.shape[-1:] == WAVENUMBER.shape else e[..., None]
        leaving = e * black(kelvin) + (1 - e) * self["down"]
        return (self[f"tau{view}"] * leaving + self[f"up{view}"]) @ band_weights

    def write_profile(self, path, wetter=1.0, warmer=0.0):
        """Write one profile as a table."""
        water = self["h2o_mole_fraction"] * wetter
        rows = self["pressure_hpa"], self["kelvin"] + warmer, 0.622 * water / (1 - 0.378 * water)
        header = "pressure,temperature,specific_humidity"
        np.savetxt(path, np.transpose(rows), "%.7g", ",", header=header, comments="")
        return path


@cache
def atmospheres(data):
    """The profiles with up to 6.5 cm of water."""
    arrays = dict(np.load(data / "thermal/lowtran7-profiles.npz"))
    del arrays["wavenumber"]
    return Atmospheres(arrays)[arrays["column_cm"] < 6.5]


def thermal_scene(sensor, radiances, emissivities=None, error=0.0, latitude=None, **attrs):
    """A masked scene of (y, x) radiances by band name, with these emissivities if any.

    With a `latitude` it lies over the Atlantic, where the ground is at sea level.
    """
    known = load_sensor(sensor)
    bands = [known.band(name, "radiance") for name in radiances]
    attrs = {"masks": ["cloud", "water"], "steps": [{"step": "mask"}], **known.attrs, **attrs}
    if latitude is not None:
        place = Affine(1e-4, 0, -25, 0, -1e-4, min(latitude, 89.9))
        attrs |= {"crs": "EPSG:4326", "transform": place}
    scene = make_scene(list(radiances.values()), bands, **({"tile": 512} | attrs))
    if emissivities is None:
        return scene
    values = scene.image.data * 0 + np.array(emissivities, np.float32)
    scene = with_layer(scene, EMISSIVITY, values, list(radiances))
    scene = with_layer(scene, UNCERTAINTY, values[0] * 0 + np.float32(error))
    return record(scene, "emissivity", method="constant")


def surfaces(random, air, count):
    """Draw (count, ...) temperatures from 5 K under the air to 20 K over, and two emissivities."""
    shape = (count, *np.shape(air))
    mean, difference = random.uniform(0.94, 0.99, shape), random.uniform(-0.015, 0.01, shape)
    return air + random.uniform(-5, 20, shape), [mean + difference / 2, mean - difference / 2]


def split_window(sensor, c, radiances, emissivities, cm):
    """The formula of Jimenez-Munoz & Sobrino 2008, written out."""
    bands = (sensor.band(role) for role in ("thermal", "thermal2"))
    first, second = (
        brightness_temperature(x, band.k1, band.k2)
        for x, band in zip(radiances, bands, strict=True)
    )
    dt, grey, de = first - second, 1 - np.mean(emissivities, axis=0), np.subtract(*emissivities)
    return (
        first + c[0] + (c[1] + c[2] * dt) * dt + (c[3] + c[4] * cm) * grey + (c[5] + c[6] * cm) * de
    )


def antarctic_brightness(data):
    """Landsat 8 band 10 over the sea: by the product's model, by MODTRAN 4, and with no air."""
    folder = data / "thermal/modtran4-antarctic"
    levels = np.loadtxt(folder / "modtran_atmprofiles_01.txt").reshape(-1, 37, 4)[:, ::-1].T
    sea, theirs = np.loadtxt(next(folder.glob("modtran*bts*")))[: levels.shape[-1], 1:3].T
    km, hpa, kelvin, humidity = np.swapaxes(levels, 1, 2)
    sounding = make_sounding(hpa[0], kelvin, from_specific_humidity(humidity), 1000 * km)
    profile = tables.climatology().completed(*sounding.above(np.zeros(len(sea))))
    sensor = load_sensor("landsat-8")
    band = passband_of(sensor.band("B10"), sensor)
    radiances = band.radiance(profile, 1, sea, np.full(len(sea), 0.99)), 0.99 * band.black(sea)
    ours, bare = (brightness_temperature(x, *band.constants) for x in radiances)
    return ours, theirs, bare


def by_humidity(values, cm):
    """Average (..., profile) values over the profiles of each class of humidity."""
    classes = ((cm >= low) & (cm < high) for low, high in HUMIDITIES.values())
    return np.array([np.nanmean(values[..., chosen]) for chosen in classes])


def rmse(errors, cm):
    return np.sqrt(by_humidity(errors**2, cm))


@cache
def library(data):
    """Each library spectrum's emissivity in the model's bins, read without the product's reader."""
    found = {}
    for file in sorted((data / "speclib/ecostress").iterdir()):
        um, percent = np.loadtxt(file, skiprows=21, encoding="latin-1").T
        if um.max() > 12:
            order, fine = np.argsort(um), 1e4 / (WAVENUMBER[:, None] + np.linspace(-2, 2, 5))
            found[file.name] = 1 - np.interp(fine, um[order], percent[order]).mean(axis=1) / 100
    return found


def natural_spectra(data):
    return np.array([e for name, e in library(data).items() if not name.startswith("manmade")])


def night_scene(data, cases, spectra, noise, **attrs):
    """ASTER's five bands, with a row for each spectrum and a column for each profile.

    Also returns the true temperatures and emissivities. `noise` is in K near 300 K.
    """
    random, names = np.random.default_rng(0), sorted(RESPONSES["aster"])
    kelvin = cases.air + random.uniform(-5, 20, (len(spectra), len(cases.air)))
    bands, radiances = [weights(data, "aster", name) for name in names], {}
    for name, band in zip(names, bands, strict=True):
        spread = noise * (black(300.5) - black(299.5)) @ band
        radiances[name] = random.normal(cases.radiance(kelvin, spectra[:, None], band), spread)
    scene = thermal_scene("aster", radiances, sun_elevation=-30, **attrs)
    return scene, kelvin, (bands @ spectra.T)[..., None]
