"""Reflectance as a straight line of each band's values, through field targets."""

from dataclasses import dataclass

import numpy as np

from thermotile import qa
from thermotile.errors import InputError
from thermotile.kernels import warping
from thermotile.methods.atmosphere.dark_object import Correction
from thermotile.methods.atmosphere.kernels import Terms
from thermotile.methods.atmosphere.read_targets import Targets, read_targets
from thermotile.scene import Scene, bands_of, grid_of
from thermotile.steps.band_checks import listed
from thermotile.tiling import compute
from thermotile_store import urls
from thermotile_store.grid import Window, clip_window

_SUSPECT = 0.03
"""A target this far from its line is probably misplaced or mismeasured."""
_LEAST_SPAN = 0.01


@dataclass(frozen=True)
class Placed:
    """The targets that lie in the scene."""

    file: str
    names: list[str]
    windows: list[Window]
    reflectances: np.ndarray
    """(target, band)."""
    outside: list[str]


def place_targets(scene: Scene, url: str) -> Placed:
    targets = read_targets(url)
    reflectances = targets.in_bands(bands_of(scene))
    height, width = scene["qa"].shape
    columns, rows = np.floor(_pixels(scene, targets))
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    outside = [name for name, within in zip(targets.names, inside, strict=True) if not within]
    if inside.sum() < 2:
        x, y = targets.places[:, inside.argmin()]
        raise InputError(
            f"{targets.file}: {len(outside)} of {len(inside)} targets lie outside the scene, such "
            f"as {outside[0][:60]!r} at ({x:.10g}, {y:.10g}); x and y are in the scene's CRS, "
            "longitude and latitude in degrees, and column and row count from 0"
        )
    windows = []
    for row, column, half in np.array([rows, columns, targets.windows // 2]).T[inside].astype(int):
        square = slice(row - half, row + half + 1), slice(column - half, column + half + 1)
        windows.append(clip_window(square, (height, width)) or square)
    names = [name for name, within in zip(targets.names, inside, strict=True) if within]
    return Placed(targets.file, names, windows, reflectances[inside], outside)


def _pixels(scene: Scene, targets: Targets) -> np.ndarray:
    grid, (x, y) = grid_of(scene), targets.places
    if targets.frame == "pixel":
        return targets.places
    if grid.crs is None:
        raise InputError(
            f"the scene has no CRS, so {targets.file} must place its targets by column and row"
        )
    if targets.frame == "degrees":
        x, y = warping.reproject(x, y, "EPSG:4326", str(grid.crs))
    return np.array(warping.through(~grid.affine, x, y))


def empirical_line(scene: Scene, indexes: list[int], url: str) -> Correction:
    placed, bands = place_targets(scene, url), bands_of(scene)
    seen = _seen(scene, placed.windows)
    usable = np.isfinite(seen + placed.reflectances)
    lines = {
        index: _line(
            placed,
            bands[index].name,
            *(v[usable[:, index], index] for v in (seen, placed.reflectances)),
        )
        for index in indexes
        if usable[:, index].sum() >= 2
    }
    hidden = [name for name, row in zip(placed.names, seen, strict=True) if np.isnan(row).all()]
    lost = ", ".join([*placed.outside, *hidden][:8])
    if not lines:
        why = f"; {lost} are outside it, or under fill, cloud or saturation" if lost else ""
        raise InputError(f"{placed.file} has two usable targets for no band of the scene{why}")
    notes = [f"Left out, as outside or under fill, cloud or saturation: {lost}."] if lost else []
    gains, offsets = np.array(list(lines.values())).T
    seen, true = seen[:, list(lines)], placed.reflectances[:, list(lines)]
    misfit = gains * seen + offsets - true
    if (worst := np.nanmax(np.abs(misfit))) > _SUSPECT:
        name = placed.names[np.nanargmax(np.abs(misfit)) // len(lines)]
        notes.append(f"The target {name} is {worst:.3f} off its line; check its place and values.")
    if left := [bands[index].name for index in indexes if index not in lines]:
        notes.append(f"{listed(left)} measured at fewer than two targets, and left uncorrected.")
    used = {"targets": urls.basename(placed.file), "targets_used": len(seen) - len(hidden)}
    used |= {"gain": gains, "offset": offsets, "rmse": np.sqrt(np.nanmean(misfit**2, axis=0))}
    terms = {index: Terms(-offset / gain, 1 / gain) for index, (gain, offset) in lines.items()}
    return Correction(terms, used, notes, {"seen": seen.T, "true": true.T})


def _seen(scene: Scene, windows: list[Window]) -> np.ndarray:
    """(target, band): the mean of each window; NaN unless all of it is clear."""
    image, flags = scene["image"].data, scene["qa"].data
    blocks = compute(*(part for w in windows for part in (image[(..., *w)], flags[w])))
    means = np.array([block.mean(axis=(1, 2), dtype=np.float64) for block in blocks[::2]])
    means[[(block & qa.UNUSABLE).any() for block in blocks[1::2]]] = np.nan
    return means


def _line(placed: Placed, band: str, seen: np.ndarray, true: np.ndarray) -> tuple[float, float]:
    if np.ptp(true) < _LEAST_SPAN or not np.ptp(seen):
        raise InputError(
            f"{placed.file}: the targets are all alike in band {band} (reflectance "
            f"{true.min():g} to {true.max():g}); give a dark and a bright one"
        )
    gain, offset = np.polyfit(seen, true, 1)
    if gain <= 0:
        raise InputError(
            f"{placed.file}: in band {band} the brighter targets are darker in the image; check "
            "their places, and that x and y are not swapped"
        )
    return float(gain), float(offset)
