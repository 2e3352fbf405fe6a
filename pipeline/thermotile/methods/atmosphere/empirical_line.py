"""Fit a straight line from each band's values to the reflectance of field targets."""

from dataclasses import dataclass

import numpy as np

from thermotile import qa
from thermotile.errors import InputError
from thermotile.kernels import warping
from thermotile.methods.atmosphere.dark_object import Correction
from thermotile.methods.atmosphere.kernels import Terms
from thermotile.methods.atmosphere.read_targets import Targets, read_targets
from thermotile.scene import Scene, bands_of, grid_of
from thermotile.steps.band_choice import bands_are
from thermotile.tiling import compute
from thermotile_store import urls
from thermotile_store.grid import Window, clip_window

_MAX_RESIDUAL = 0.03
"""A target further from its line, in reflectance, probably has a wrong position or value."""
_MIN_RANGE = 0.01


@dataclass(frozen=True)
class PlacedTargets:
    """The targets that lie in the scene."""

    file: str
    names: list[str]
    windows: list[Window]
    reflectances: np.ndarray
    """(target, band)."""
    outside: list[str]


def place_targets(scene: Scene, url: str) -> PlacedTargets:
    """Read the targets and find their windows in the scene, without reading a pixel."""
    targets = read_targets(url)
    reflectances = targets.in_bands(bands_of(scene))
    height, width = scene["qa"].shape
    columns, rows = np.floor(_target_pixels(scene, targets))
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
    return PlacedTargets(targets.file, names, windows, reflectances[inside], outside)


def _target_pixels(scene: Scene, targets: Targets) -> np.ndarray:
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
    """Fit the empirical line of each band in `indexes` to the targets in the file `url`."""
    placed, bands = place_targets(scene, url), bands_of(scene)
    observed = _window_means(scene, placed.windows)
    usable = np.isfinite(observed + placed.reflectances)
    lines = {
        index: _fit_line(
            placed,
            bands[index].name,
            *(v[usable[:, index], index] for v in (observed, placed.reflectances)),
        )
        for index in indexes
        if usable[:, index].sum() >= 2
    }
    hidden = [name for name, row in zip(placed.names, observed, strict=True) if np.isnan(row).all()]
    lost = ", ".join([*placed.outside, *hidden][:8])
    if not lines:
        why = f"; {lost} are outside it, or under fill, cloud or saturation" if lost else ""
        raise InputError(f"{placed.file} has fewer than two usable targets in every band{why}")
    note = f"These targets are outside the scene, or under fill, cloud or saturation: {lost}."
    notes = [note] if lost else []
    gains, offsets = np.array(list(lines.values())).T
    observed, measured = observed[:, list(lines)], placed.reflectances[:, list(lines)]
    misfit = gains * observed + offsets - measured
    if (worst := np.nanmax(np.abs(misfit))) > _MAX_RESIDUAL:
        name = placed.names[np.nanargmax(np.abs(misfit)) // len(lines)]
        notes.append(
            f"The target {name} is {worst:.3f} off its line; check its position and values."
        )
    if left := [bands[index].name for index in indexes if index not in lines]:
        notes.append(f"{bands_are(left)} measured at fewer than two targets, and left uncorrected.")
    used = {"targets": urls.basename(placed.file), "targets_used": len(observed) - len(hidden)}
    used |= {"gain": gains, "offset": offsets, "rmse": np.sqrt(np.nanmean(misfit**2, axis=0))}
    terms = {index: Terms(-offset / gain, 1 / gain) for index, (gain, offset) in lines.items()}
    return Correction(terms, used, notes, {"seen": observed.T, "true": measured.T})


def _window_means(scene: Scene, windows: list[Window]) -> np.ndarray:
    """Average each window, as (target, band). A window with any unusable pixel gives NaN."""
    image, flags = scene["image"].data, scene["qa"].data
    blocks = compute(*(part for w in windows for part in (image[(..., *w)], flags[w])))
    means = np.array([block.mean(axis=(1, 2), dtype=np.float64) for block in blocks[::2]])
    means[[(block & qa.UNUSABLE).any() for block in blocks[1::2]]] = np.nan
    return means


def _fit_line(
    placed: PlacedTargets, band: str, observed: np.ndarray, measured: np.ndarray
) -> tuple[float, float]:
    if np.ptp(measured) < _MIN_RANGE or not np.ptp(observed):
        raise InputError(
            f"{placed.file}: the targets are all alike in band {band} (reflectance "
            f"{measured.min():g} to {measured.max():g}); give a dark and a bright one"
        )
    gain, offset = np.polyfit(observed, measured, 1)
    if gain <= 0:
        raise InputError(
            f"{placed.file}: in band {band} the brighter targets are darker in the image; check "
            "their positions, and that x and y are not swapped"
        )
    return float(gain), float(offset)
