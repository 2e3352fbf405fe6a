"""Synthetic pushbroom cubes with a known smile, and ENVI files of them.

Radiance is Jasper Ridge's reflectance under Thuillier's sun and a transmittance in 0.06 nm steps,
seen through Gaussian bands. None of the three is part of the product's own model.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import scipy.io
from scipy.interpolate import CubicSpline

from tests.support.scenes import make_scene
from thermotile.sensors.bands import Band
from thermotile.steps.registry import make_step

CASI = 763.7 + 7.7 * np.arange(-44, 28)
"""72 centres in nm, with CASI-550's two oxygen bands."""


@dataclass(frozen=True)
class Flight:
    """Cubes are float32 (band, y, x) radiance; wavelengths are in nm."""

    cube: np.ndarray
    """With smile and noise."""
    noiseless: np.ndarray
    truth: np.ndarray
    """With neither."""
    centres: np.ndarray
    widths: np.ndarray
    shifts: np.ndarray
    """(band, column): true less nominal wavelength."""

    def scene(self, cube=None, tile=64, **options):
        """A lazy scene, in sensor geometry unless `crs` is given."""
        bands = [
            Band(f"b{i + 1}", wavelength=centre / 1000, fwhm=width / 1000, quantity="radiance")
            for i, (centre, width) in enumerate(zip(self.centres, self.widths, strict=True))
        ]
        cube = self.cube if cube is None else cube
        flags = np.isnan(cube).all(axis=0)
        return make_scene(cube, bands, tile=tile, flags=flags, **{"crs": None, **options})

    def write(self, path, **options):
        """Write `cube` as ENVI, and return the header's path."""
        entries = {
            "description": "{Synthetic radiance, W m-2 sr-1 um-1}",
            "wavelength units": "Nanometers",
            "wavelength": self.centres,
            "fwhm": self.widths,
        }
        return write_cube(path, self.cube, entries | options.pop("entries", {}), **options)


def write_cube(path, cube, entries=None, interleave="bil", order="<", offset=0):
    """Write a (band, y, x) array in its own type to `path`, with a header beside it."""
    path = Path(path)
    axes = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave]
    stored = cube.transpose(axes).astype(cube.dtype.newbyteorder(order))
    path.write_bytes(b"\xff" * offset + stored.tobytes())
    codes = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
    entries = {
        **dict(zip(("bands", "lines", "samples"), cube.shape, strict=True)),
        "header offset": offset,
        "data type": codes[cube.dtype.str[1:]],
        "interleave": interleave,
        "byte order": "<>".index(order),
        **(entries or {}),
    }
    lines = [
        f"{key} = {{{', '.join(map(str, value))}}}" if np.ndim(value) else f"{key} = {value}"
        for key, value in entries.items()
        if value is not None
    ]
    header = path.with_suffix(".hdr")
    header.write_text("\n".join(["ENVI", *lines, ""]), encoding="utf-8")
    return header


def parabola(columns, nm, vertex=0.4):
    """Shifts that are 0 at `vertex`, a share of the swath, and `nm` at the farther edge."""
    square = (np.linspace(0, 1, columns) - vertex) ** 2
    return nm * square / square.max()


def hypso(data):
    """HYPSO-1's nominal centres (band,) and measured shifts (band, 684)."""
    folder = Path(data, "pushbroom/smile-hypso1")
    centres = np.load(folder / "spectral_bands_HYPSO-1_v1.npz")["arr_0"]
    true = np.load(folder / "smile_correction_matrix_HYPSO-1_nominal_v1.npz")["arr_0"]
    return centres[4:], (true - centres).T[4:]


def ground(data, cover, lines, columns, seed=0):
    """Reflectance (knot, y, x).

    `even`: every column takes the same zigzag over Jasper Ridge, from its own start. `rolled`: its
    lines, each moved sideways at random. `shuffled`: its pixels at random. `river`: as it is, with
    its river along the track. `canal`: a straight strip of water in land. `coast`: water on one
    side. `ramp`: from woods to bare soil across.
    """
    image, random = _jasper(str(data))[1], np.random.default_rng(seed)
    y, x = np.ogrid[:lines, :columns]
    if cover == "even":
        along = (y + 3 * x) % lines
        return image[:, along * 100 // lines, _mirrored(along)]
    if cover == "rolled":
        return image[:, _mirrored(y), (x + random.integers(100, size=(lines, 1))) % 100]
    if cover == "river":
        return image[:, _mirrored(y), x * 100 // columns]
    flat = image.reshape(len(image), -1)

    def drawn(chosen):
        return flat[:, random.choice(np.flatnonzero(chosen), (lines, columns))]

    red, infrared = flat[27], flat[42]
    if cover == "shuffled":
        return drawn(infrared > -1)
    if cover == "ramp":
        share = (x / columns) ** 2
        woods, soil = infrared > 5 * red, (infrared < 1.6 * red) & (infrared > 0.2)
        return (1 - share) * drawn(woods) + share * drawn(soil)
    low, high = {"canal": (0.3, 0.55), "coast": (0.7, 1.0)}[cover]
    wet = (x >= low * columns) & (x < high * columns)
    return np.where(wet, drawn(infrared < 0.05), drawn(infrared > 0.15))


def simulate(
    data,
    shifts,
    *,
    cover="even",
    lines=200,
    centres=CASI,
    width=7.6,
    gradient=0.0,
    snr=300.0,
    air_mass=1.0,
    haze=0.01,
    seed=0,
):
    """A flight line whose `shifts` are (column,) or (band, column).

    `cover` is a name for `ground`, or a part of its result, as for lines that overlap. `gradient`
    is the change of brightness from the centre to an edge. `haze` is the path's reflectance at
    760 nm. `air_mass` is a power of the transmittance; 0 gives reflectance, with no sun either.
    """
    centres = np.asarray(centres, float)
    widths = np.broadcast_to(np.asarray(width, float), centres.shape)
    shifts = np.broadcast_to(shifts, (centres.size, np.shape(shifts)[-1]))
    columns = shifts.shape[1]
    surface = ground(data, cover, lines, columns, seed) if isinstance(cover, str) else cover
    surface = np.concatenate([surface, np.ones((1, *surface.shape[1:]))]).transpose(2, 0, 1)
    gain = 1 + gradient * np.linspace(-1, 1, columns)

    def observed(offsets):
        response = _response(str(data), centres, widths, offsets, air_mass, haze)
        return ((response @ surface).transpose(1, 2, 0) * gain).astype(np.float32, order="C")

    noiseless, truth = observed(shifts), observed(np.zeros((centres.size, 1)))
    sigma = np.sqrt(np.abs(noiseless) * truth.mean()) / np.float32(snr)
    noise = np.random.default_rng(seed + 1).standard_normal(truth.shape, np.float32) * sigma
    return Flight(noiseless + noise, noiseless, truth, centres, widths, shifts)


def _mirrored(index):
    return np.minimum(index % 200, 199 - index % 200)


def _response(data, centres, widths, shifts, air_mass, haze):
    """(column, band, knot + 1): radiance for unit reflectance at each knot, and the path's."""
    nm, sun, transmittance, basis = _light(data)
    light = sun * transmittance**air_mass * 0.8 / np.pi if air_mass else np.ones_like(sun)
    path = sun * transmittance ** (air_mass / 2) * haze * (760 / nm) ** 3 / np.pi * (air_mass > 0)
    response = np.empty((shifts.shape[1], centres.size, basis.shape[1] + 1))
    for band, (centre, width) in enumerate(zip(centres, widths, strict=True)):
        near = np.abs(nm - centre) < 2.5 * width + np.abs(shifts).max()
        weights = np.exp(-2.772589 * ((nm[near] - centre - shifts[band, :, None]) / width) ** 2)
        weights *= np.gradient(nm)[near]
        sources = np.column_stack([light[near, None] * basis[near], path[near]])
        response[:, band] = weights @ sources / weights.sum(axis=1, keepdims=True)
    return response


@cache
def _light(data):
    folder = Path(data, "pushbroom/o2a-highres")
    fine, transmittance = np.loadtxt(folder / "nir-transmittance.txt").T
    nm = np.concatenate([np.arange(370, 750, 0.25), fine])
    knots = _jasper(data)[0]
    basis = CubicSpline(knots, np.eye(knots.size))(np.clip(nm, knots[0], knots[-1]))
    sun = np.interp(nm, *np.loadtxt(folder / "thuillier.txt").T)
    return nm, sun, np.interp(nm, fine, transmittance), basis


@cache
def _jasper(data):
    """Wavelengths and reflectance (knot, 100, 100) to 1,080 nm, less the spectrometers' overlap."""
    folder = Path(data, "unmixing/jasper-ridge")
    table = scipy.io.loadmat(folder / "AVIRIS_wavelengths.mat")
    nm = next(value for key, value in table.items() if key[0] != "_").ravel()[3:]
    kept = np.r_[:27, 29:73]
    values = scipy.io.loadmat(folder / "Jasper.mat")["Y"][kept] / 5000
    return nm[kept], values.reshape(-1, 100, 100).transpose(0, 2, 1)


def cases(data):
    """Names and `simulate`'s options: each smile and band width, on each cover, with and without
    a gradient.
    """
    smiles = {
        f"{nm:+g} nm, {width:g} nm bands": {
            "shifts": parabola(130, nm, vertex),
            "width": width,
            "centres": 763.7 + width * np.arange(-int(340 / width), int(210 / width)),
        }
        for nm, width, vertex in (
            (0.5, 4, 0.5), (-0.5, 7.6, 0.3), (1, 10, 0.4), (-1, 5.5, 0.6),
            (1.5, 7.6, 0.2), (-2, 10, 0.5), (3, 5.5, 0.45), (-3, 4, 0.35),
        )
    }  # fmt: skip
    centres, shifts = hypso(data)
    smiles["HYPSO"] = {"shifts": shifts[:, ::4], "centres": centres, "width": 5.0}
    for name, options in smiles.items():
        for cover in ("even", "river"):
            for gradient in (0.0, 0.05):
                yield name, {**options, "cover": cover, "gradient": gradient}


def both_scores(data, options):
    flight = simulate(data, **options)
    steps = (make_step("desmile", method=method) for method in ("resample", "tlsc"))
    return [scores(flight, step.apply(flight.scene(tile=256))) for step in steps]


def scores(flight, scene):
    """A corrected scene against the truth. Errors are RMS, less what the noise alone gives."""
    step, near = scene.steps[-1], (flight.centres > 750) & (flight.centres < 890)
    image = scene.image.values
    smooth = image - (flight.cube - flight.noiseless)

    def error(cube, bands=slice(None)):
        return float(np.sqrt(np.mean((cube - flight.truth)[bands].astype(float) ** 2)))

    found = {
        "corrected": step["corrected"],
        "removed": 1 - error(smooth, near) / error(flight.noiseless, near),
        "ratio": error(image) / error(flight.cube),
    }
    if step["corrected"]:
        true = flight.shifts[np.argmin(np.abs(flight.centres - 762))]
        misses = np.array(step["shifts"]) - true
        found["shift_error"] = float(np.abs(misses - misses.mean()).max())
        found["shift_rms"] = float(misses.std())
        found["spread_cut"] = 1 - step["spread_after"] / step["spread_before"]
    return found
