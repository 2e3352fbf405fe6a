"""Find endmembers in the image: one pass gathers a sample of pixels, and one task searches it.

The sample lies on a lattice that depends only on the scene's shape. Tiles and workers make no
difference to it, and a large scene costs no more arithmetic than a small one.
"""

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from thermotile import qa
from thermotile.errors import InputError, NotApplicableError
from thermotile.methods.unmixing.endmembers.band_space import Space, cover_space, reference_members
from thermotile.methods.unmixing.endmembers.from_file import match
from thermotile.methods.unmixing.endmembers.read_csv import Endmember, Endmembers
from thermotile.methods.unmixing.kernels.cover_rules import Signature
from thermotile.methods.unmixing.kernels.purity import pure_spectra
from thermotile.scene import Scene, bands_of, find_band
from thermotile.steps.conversions import Conversion, can_convert, conversion
from thermotile.steps.pixel_sample import Pick, reduce_pixels
from thermotile.tiling import compute, task

_MAX_PIXELS = 2**17
_MAX_VALUES = 2**21
_MARGIN = 2
"""The distance, in pixels, that the sample keeps from shores, cloud, snow, fill and saturation."""
_STEPS = np.arange(-_MARGIN, _MARGIN + 1)[:, None]
_AVOIDED = qa.UNUSABLE | qa.WATER | qa.SNOW | qa.NO_RESULT | qa.UNLIT
_MAX_VARIANTS = 4
_CLOUDY_SHARE = 0.001
"""Less cloud than this is as likely to be a few bright roofs."""


class _Piece(NamedTuple):
    """The part of a lattice that lies in one tile: its place in the lattice, and its values."""

    rows: slice
    columns: slice
    values: np.ndarray


@dataclass(frozen=True)
class _Lattice:
    """The crossings of some rows and columns of an image of size `shape`."""

    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, int]

    def with_margin(self) -> "_Lattice":
        pairs = zip((self.rows, self.columns), self.shape, strict=True)
        rows, columns = (np.unique((at + _STEPS).clip(0, size - 1)) for at, size in pairs)
        return _Lattice(rows, columns, self.shape)

    def piece(self, pick: Pick, shape: tuple[int, ...], origin: tuple[int, int]) -> _Piece:
        """Pick the points that lie in the tile of this shape and origin."""
        rows = slice(*np.searchsorted(self.rows, [origin[0], origin[0] + shape[0]]))
        columns = slice(*np.searchsorted(self.columns, [origin[1], origin[1] + shape[1]]))
        down, right = self.rows[rows] - origin[0], self.columns[columns] - origin[1]
        return _Piece(rows, columns, pick(down[:, None], right))

    def join(self, pieces: list[_Piece]) -> np.ndarray:
        like = pieces[0].values
        whole = np.empty((len(like), len(self.rows), len(self.columns)), like.dtype)
        for piece in pieces:
            whole[:, piece.rows, piece.columns] = piece.values
        return whole

    def any_near(self, marks: np.ndarray, part: "_Lattice") -> np.ndarray:
        """Tell which points of `part` have any of this lattice's `marks` within the margin."""
        pairs = (self.rows, part.rows), (self.columns, part.columns)
        for axis, (own, points) in enumerate(pairs):
            near = np.searchsorted(own, (points + _STEPS).clip(0, self.shape[axis] - 1))
            marks = marks.take(near, axis).any(axis)
        return marks


def _lattice(shape: tuple[int, int], points: int) -> _Lattice:
    """Spread about `points` crossings over the image, or take every pixel if it has fewer."""
    height = int(np.clip(math.sqrt(points * shape[0] / shape[1]), 1, min(shape[0], points)))
    chosen = []
    for count, size in zip((height, min(shape[1], points // height)), shape, strict=True):
        edges = np.arange(count + 1) * size // count
        # Steps of the golden ratio are irregular. Even steps could meet one detector only.
        offsets = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
        chosen.append(edges[:-1] + (offsets * np.diff(edges)).astype(int))
    return _Lattice(chosen[0], chosen[1], shape)


def find_in_image(space: Space, variants: bool) -> list[Endmember]:
    """Compute the best spectrum of each cover that the scene shows pure, then any `variants`."""
    scene, bands = space.scene, list(space.indexes)
    thermal, to_kelvin = find_band(scene, "thermal"), None
    if thermal is not None and can_convert(scene, thermal, "brightness_temperature"):
        to_kelvin = conversion(scene, bands_of(scene)[thermal], "brightness_temperature")
        bands.append(thermal)
    height, width = scene["qa"].shape
    points = _lattice((height, width), min(_MAX_PIXELS, _MAX_VALUES // len(bands)))
    gather = partial(_gather, points, points.with_margin(), bands)
    pieces = reduce_pixels(gather, operator.add, scene)
    roles = [band.role for band in space.bands]
    reference = {m.name: space.to_surface(np.array(m.spectrum)) for m in reference_members(space)}
    search = partial(_search, points, roles, space.atmosphere(), reference, to_kelvin, variants)
    found: list[Endmember] = compute(task(search, after=[pieces]))[0]
    return found


def _gather(
    points: _Lattice,
    around: _Lattice,
    bands: list[int],
    pick: Pick,
    flags: np.ndarray,
    origin: tuple[int, int],
) -> list[tuple[_Piece, _Piece]]:
    values = points.piece(lambda *places: pick(*places)[bands], flags.shape, origin)
    # Whole rows first: that is several times as fast as indexing both axes at once.
    near = around.piece(lambda y, x: flags[None, y[:, 0]].take(x, -1), flags.shape, origin)
    return [(values, near)]


def _joined(
    points: _Lattice, pieces: list[tuple[_Piece, _Piece]]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Join the (band, pixel) sample, mark its clear pixels, and tell if the scene is cloudy."""
    around = points.with_margin()
    flags = around.join([piece for _, piece in pieces])[0]
    clear = ~around.any_near(flags & _AVOIDED != 0, points)
    filled = np.count_nonzero(flags & qa.FILL)
    cloudy = np.count_nonzero(flags & qa.CLOUD) > _CLOUDY_SHARE * (flags.size - filled)
    sample = points.join([piece for piece, _ in pieces])
    return sample.reshape(len(sample), -1), clear.ravel(), bool(cloudy)


def _search(
    points: _Lattice,
    roles: list[str],
    atmosphere: tuple[np.ndarray, np.ndarray],
    reference: dict[str, np.ndarray],
    to_kelvin: Conversion | None,
    variants: bool,
    pieces: list[tuple[_Piece, _Piece]],
) -> list[Endmember]:
    sample, clear, has_cloud = _joined(points, pieces)
    for role, values in zip(roles, sample, strict=False):
        # A cube has a few noisy bands that fall below zero in any dark pixel. They have no role.
        clear &= np.isfinite(values) & ((values >= 0) if role else True)
    sample = sample.compress(clear, axis=1)
    path, transmittance = atmosphere
    surface = sample[: len(roles)] - path[:, None]
    surface /= transmittance[:, None]
    unknown = deficit = np.full(sample.shape[1], np.nan)
    if to_kelvin is not None and (known := np.isfinite(kelvin := to_kelvin(sample[-1]))).any():
        deficit = np.median(kelvin[known]) - kelvin
    by_role = dict(zip(roles, surface, strict=True))
    green = by_role.get("green", by_role.get("blue", unknown))
    infrared = by_role["nir"], by_role.get("swir1", unknown)
    signature = Signature(green, by_role["red"], *infrared, deficit)
    pure = pure_spectra(surface.T, signature, reference, has_cloud, variants)
    return [
        Endmember(cover, tuple(seen.tolist()), origin="image")
        for cover, spectra in pure.items()
        for seen in (path + transmittance * np.array(spectra)).clip(0).round(6)
    ]


def with_references(space: Space, found: list[Endmember], variants: bool, shade: str) -> Endmembers:
    """Complete a set: a cover that was not found takes its reference spectrum.

    Parameters
    ----------
    space
        The bands of the set.
    found
        Spectra from the image, each cover's best first.
    variants
        Keep up to four spectra of a cover, and not only the best.
    shade
        The treatment of shade that the set is for.
    """
    members = []
    for reference in reference_members(space, shade):
        own = _named(found, reference.name)[: _MAX_VARIANTS if variants else 1] or [reference]
        members += [
            replace(member, label=f"{member.name} {number}") if len(own) > 1 else member
            for number, member in enumerate(own, 1)
        ]
    return replace(space.describe(members), shade=shade)


def find_in_scenes(
    scenes: Iterable[Scene], variants: bool, shade: str, failures: list[str] | None = None
) -> tuple[Space, Endmembers]:
    """Find one set for all the scenes, in the bands of the scene that has most.

    A cover's spectrum is the most typical of the scenes' best, so that one hazy or odd date does
    not decide it. A scene that cannot be read is skipped, and a line is added to `failures`.
    `variants` and `shade` are as in `with_references`.
    """
    results, failures = [], [] if failures is None else failures
    for scene in scenes:
        try:
            space = cover_space(scene)
            results.append((space, find_in_image(space, variants)))
        except (InputError, OSError) as error:
            failures.append(f"{scene.attrs['id']}: {error}")
    if not results:
        raise NotApplicableError("; ".join(failures[:3]) or "no scene can be unmixed")
    results.sort(key=lambda result: (-len(result[0].bands), str(result[0].scene.attrs["id"])))
    space = results[0][0]
    found = [_converted(own, members, space) for own, members in results if members]
    ranked = []
    for reference in reference_members(space):
        shown = [own for members in found if (own := _named(members, reference.name))]
        ranked += _typical_first([own[0] for own in shown]) + [m for own in shown for m in own[1:]]
    return space, with_references(space, ranked, variants, shade)


def _named(members: list[Endmember], name: str) -> list[Endmember]:
    return [member for member in members if member.name == name]


def _converted(own: Space, members: list[Endmember], space: Space) -> list[Endmember]:
    """Bring members to the bands and quantity of `space`. Give none if they lack a band."""
    try:
        matched = match(own.describe(members), space, "a scene's endmembers")
    except InputError:
        return []
    return list(matched.endmembers.members) if matched.space.names == space.names else []


def _typical_first(members: list[Endmember]) -> list[Endmember]:
    if not members:
        return []
    spectra = np.array([member.spectrum for member in members])
    distances = abs(spectra - np.median(spectra, axis=0)).sum(axis=1).round(9)
    return [members[index] for index in np.argsort(distances, kind="stable")]
