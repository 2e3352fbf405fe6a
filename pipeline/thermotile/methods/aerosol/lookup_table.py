"""Build the table of reflectance over sea from 6S runs, and cache it on disk.

One 6S run takes about a second, which is too slow for all 57,600 entries. So 6S gives only the
aerosol's optical properties, and the reflectance at a few dozen nodes. A fast unpolarised model of
the same atmosphere fills in the rest, and is scaled to match 6S at the nodes.
"""

import contextlib
import hashlib
import io
import logging
import math
import os
import threading
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from thermotile.kernels.jit import private_temporary_folder
from thermotile.kernels.scattering import Aerosol, path_reflectance, scattering_cosine
from thermotile.methods.aerosol.kernels import AZIMUTHS, DEPTHS, ZENITHS, Table
from thermotile.methods.atmosphere import sixs
from thermotile_store import urls

log = logging.getLogger("thermotile.aerosol")

_FORMAT = 1
_ANGLES = np.concatenate([[14, 20, 28, 40, 55, 70, 85, 100, 112], np.linspace(124, 180, 29)])
_SHAPE = (len(ZENITHS), len(ZENITHS), len(AZIMUTHS), len(DEPTHS))

Node = tuple[float, float, float, float]
"""Sun zenith, view zenith, relative azimuth and depth, each on the table's grid."""

_OBLIQUE = [
    (60, 60, 0), (60, 60, 75), (60, 60, 135), (60, 32, 15), (60, 32, 112.5), (32, 32, 15),
    (44, 44, 90), (52, 48, 37.5),
]  # fmt: skip
_CLEAR: list[Node] = [(0, view, 0, 0) for view in (0, 24, 44, 60)]
_CLEAR += [(*angles, 0) for angles in _OBLIQUE]
_HAZY: list[Node] = [(0, view, 0, aod) for view, aod in product((8, 36, 60), (0.1, 0.45, 1.0))]
_HAZY += [(60, 60, 15, 0.8), (60, 56, 120, 0.3), (56, 32, 105, 1.0), (48, 44, 30, 0.3)]

_building = threading.Lock()


def sea_table(wavelength: float, width: float, surface: float) -> Table:
    """Return a band's table, and build it at first use.

    Parameters
    ----------
    wavelength, width
        The centre and width of a rectangular band, in um.
    surface
        The sea's own reflectance.
    """
    base = sixs.Case(round(wavelength, 4), round(width, 4), 0, aerosol="maritime", surface=surface)
    with _building:
        return _load_or_build(base)


@cache
def _load_or_build(base: sixs.Case) -> Table:
    digest = hashlib.sha256(repr((_FORMAT, sixs.VERSION, base)).encode()).hexdigest()
    name = f"aerosol-{digest[:16]}.npz"
    for folder in _cache_folders():
        if (table := _load(folder / name)) is not None:
            return table
    log.info("building the 6S aerosol table for %.3f um, once", base.wavelength)
    table = build_table(base)
    content = io.BytesIO()
    np.savez(content, **table._asdict())
    for folder in _cache_folders():
        # The write is atomic, and concurrent runs write the same numbers.
        with contextlib.suppress(OSError):
            urls.write_bytes(str(folder / name), content.getvalue())
            break
    return table


def _cache_folders() -> Iterator[Path]:
    if named := os.environ.get("THERMOTILE_CACHE"):
        yield Path(named)
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        yield from [Path(home, "thermotile")] if os.path.isabs(home) else []
    if (private := private_temporary_folder("cache")) is not None:
        yield private


def _load(path: Path) -> Table | None:
    """Read a cached table. Return None if the file is absent or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            table = Table(*(stored[name] for name in Table._fields))
    except (OSError, ValueError, KeyError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile):
        return None
    return table if table.smooth.shape == table.single.shape == _SHAPE else None


def build_table(base: sixs.Case) -> Table:
    """Build the table for the band, atmosphere and surface of `base`."""
    names = ("sun_zenith", "view_zenith", "relative_azimuth", "aod")
    nodes = [*_HAZY[::-1], *_CLEAR]
    cases = [replace(base, **dict(zip(names, node, strict=True))) for node in nodes]  # type: ignore[arg-type]
    results = sixs.run_all([*cases, *(_at_angle(base, angle) for angle in _ANGLES)])
    measured = {node: result.reflectance for node, result in zip(nodes, results, strict=False)}
    optics = results[0]
    phases = np.array([result.aerosol_phase for result in results[len(nodes) :]])
    aerosol = Aerosol(_ANGLES, phases, optics.aerosol_albedo)
    depths = DEPTHS * optics.aerosol_depth / cases[0].aod
    parts = [path_reflectance(optics.rayleigh_depth, d, aerosol, ZENITHS, AZIMUTHS) for d in depths]
    smooth, single = (np.stack(part, axis=-1) for part in zip(*parts, strict=True))
    single = single[:, :, None]

    sun, view, azimuth, depth = np.meshgrid(ZENITHS, ZENITHS, AZIMUTHS, DEPTHS, indexing="ij")
    cosine = scattering_cosine(sun, view, azimuth)
    mass = 1 / np.cos(np.radians(sun)) + 1 / np.cos(np.radians(view))
    haze = smooth - smooth[..., :1]
    clear = smooth[..., :1] + base.surface * np.exp(-optics.rayleigh_depth * mass / 2)
    clear *= _scale_to_6s(
        clear, [mass, cosine, cosine**2, mass * cosine**2], _CLEAR, measured.__getitem__
    )
    terms = [mass, depth, cosine**2, depth * mass]
    model = haze + single * aerosol.phase(cosine)
    scale = _scale_to_6s(model, terms, _HAZY, lambda node: measured[node] - clear[_index(node)])
    parts_32 = (part.astype(np.float32) for part in (clear + scale * haze, scale * single))
    return Table(*parts_32, _ANGLES, phases)  # type: ignore[call-arg]


def _at_angle(base: sixs.Case, angle: float) -> sixs.Case:
    """Make a quick 6S case with this scattering angle, to read the phase function from."""
    if angle >= 100:
        return replace(base, view_zenith=180 - angle, aod=1e-4)
    zenith = 90 - angle / 2
    return replace(base, sun_zenith=zenith, view_zenith=zenith, relative_azimuth=180, aod=1e-4)


def _index(node: Node) -> tuple[int, ...]:
    axes = (ZENITHS, ZENITHS, AZIMUTHS, DEPTHS)
    return tuple(axis.tolist().index(value) for axis, value in zip(axes, node, strict=True))


def _scale_to_6s(
    model: np.ndarray, terms: list[np.ndarray], nodes: list[Node], wanted: Callable[[Node], float]
) -> np.ndarray:
    """Fit a smooth factor that scales the model to 6S. It accounts for gases and polarisation."""
    design = np.stack([np.ones(_SHAPE), *terms], axis=-1)
    ratios = [math.log(wanted(node) / model[_index(node)]) for node in nodes]
    fitted = np.linalg.lstsq([design[_index(node)] for node in nodes], ratios)[0]
    return np.asarray(np.exp(design @ fitted))
