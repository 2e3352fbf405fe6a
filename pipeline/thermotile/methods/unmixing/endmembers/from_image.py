"""Endmembers from the image: one pass gathers a sample of pixels, and one task finds the purest.

The sample lies on a lattice that depends on the scene's shape and the seed alone, so tiles and
workers make no difference to it, and a large scene costs no more arithmetic than a small one.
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
from thermotile.methods.unmixing.kernels.cover_rules import Look, cover_of, merit
from thermotile.methods.unmixing.kernels.purity import pure_clusters
from thermotile.scene import Scene, bands_of, find_band
from thermotile.steps.conversions import Conversion, can_convert, conversion
from thermotile.tiling import compute, reduction, task

_MOST_PIXELS = 2**17
_MOST_VALUES = 2**21
_MARGIN = 2
"""Pixels kept clear of shores, cloud, snow, fill and saturation."""
_AVOIDED = qa.UNUSABLE | qa.WATER | qa.SNOW | qa.NO_RESULT | qa.UNLIT
_MOST_VARIANTS = 4


class _Piece(NamedTuple):
    """A tile's part of some rows and columns: where it goes among them, and its values."""

    rows: slice
    columns: slice
    values: np.ndarray


@dataclass(frozen=True)
class _Lattice:
    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, int]

    def around(self, reach: int) -> "_Lattice":
        steps = np.arange(-reach, reach + 1)[:, None]
        pairs = zip((self.rows, self.columns), self.shape, strict=True)
        rows, columns = (np.unique((at + steps).clip(0, size - 1)) for at, size in pairs)
        return _Lattice(rows, columns, self.shape)

    def with_next_rows(self) -> "_Lattice":
        return replace(self, rows=np.union1d(self.rows, (self.rows + 1).clip(0, self.shape[0] - 1)))

    def piece(self, block: np.ndarray, bands: list[int], origin: tuple[int, int]) -> _Piece:
        rows = slice(*np.searchsorted(self.rows, [origin[0], origin[0] + block.shape[1]]))
        columns = slice(*np.searchsorted(self.columns, [origin[1], origin[1] + block.shape[2]]))
        taken = np.ix_(bands, self.rows[rows] - origin[0], self.columns[columns] - origin[1])
        return _Piece(rows, columns, block[taken])

    def joined(self, pieces: list[_Piece]) -> np.ndarray:
        like = pieces[0].values
        whole = np.empty((len(like), len(self.rows), len(self.columns)), like.dtype)
        for piece in pieces:
            whole[:, piece.rows, piece.columns] = piece.values
        return whole

    def pick(self, values: np.ndarray, part: "_Lattice", down: int, right: int) -> np.ndarray:
        """Of `values` on this lattice, those at the points of `part` moved by some pixels."""
        rows = np.searchsorted(self.rows, (part.rows + down).clip(0, self.shape[0] - 1))
        wanted = (part.columns + right).clip(0, self.shape[1] - 1)
        return values.take(rows, -2).take(np.searchsorted(self.columns, wanted), -1)


def _lattice(shape: tuple[int, int], points: int, seed: int) -> _Lattice:
    """About `points` crossings of rows and columns, each at a random place in its even share."""
    rng = np.random.default_rng(seed)
    height = int(np.clip(math.sqrt(points * shape[0] / shape[1]), 1, min(shape[0], points)))
    counts = height, min(shape[1], points // height)
    edges = [np.arange(n + 1) * size // n for n, size in zip(counts, shape, strict=True)]
    rows, columns = (rng.integers(edge[:-1], edge[1:]) for edge in edges)
    return _Lattice(rows, columns, shape)


def find_in_image(space: Space, seed: int = 0) -> list[Endmember]:
    """Compute the pure spectra that pass a cover's test, each cover's best first."""
    scene, bands = space.scene, list(space.indexes)
    thermal, to_kelvin = find_band(scene, "thermal"), None
    if thermal is not None and can_convert(scene, thermal, "brightness_temperature"):
        to_kelvin = conversion(scene, bands_of(scene)[thermal], "brightness_temperature")
        bands.append(thermal)
    height, width = scene["qa"].shape
    points = _lattice((height, width), min(_MOST_PIXELS, _MOST_VALUES // len(bands)), seed)
    gather = partial(_gather, points.with_next_rows(), points.around(_MARGIN), bands)
    pieces = reduction(gather, operator.add, scene["image"], scene["qa"], origin=True)
    roles = [band.role for band in space.bands]
    finish = partial(_finish, points, roles, space.atmosphere(), to_kelvin, seed)
    found: list[Endmember] = compute(task(finish, after=[pieces]))[0]
    return found


def _gather(
    pairs: _Lattice,
    around: _Lattice,
    bands: list[int],
    image: np.ndarray,
    flags: np.ndarray,
    origin: tuple[int, int],
) -> list[tuple[_Piece, _Piece]]:
    return [(pairs.piece(image, bands, origin), around.piece(flags[None], [0], origin))]


def _clear_pixels(
    points: _Lattice, count: int, pieces: list[tuple[_Piece, _Piece]]
) -> tuple[np.ndarray, np.ndarray]:
    """The (pixel, band) sample, and in its first `count` bands each one less the pixel below."""
    pairs, around = points.with_next_rows(), points.around(_MARGIN)
    values = pairs.joined([piece for piece, _ in pieces])
    avoided = around.joined([piece for _, piece in pieces])[0] & _AVOIDED != 0
    clear = np.ones((len(points.rows), len(points.columns)), bool)
    for down, right in np.ndindex(2 * _MARGIN + 1, 2 * _MARGIN + 1):
        clear &= ~around.pick(avoided, points, down - _MARGIN, right - _MARGIN)
    pixels, below = (pairs.pick(values, points, down, 0)[:, clear] for down in (0, 1))
    differences = pixels[:count] - below[:count]
    whole = np.isfinite(differences).all(axis=0)
    return pixels[:, whole].T, differences[:, whole].T


def _finish(
    points: _Lattice,
    roles: list[str],
    atmosphere: tuple[np.ndarray, np.ndarray],
    to_kelvin: Conversion | None,
    seed: int,
    pieces: list[tuple[_Piece, _Piece]],
) -> list[Endmember]:
    sample, differences = _clear_pixels(points, len(roles), pieces)
    pixels = sample[:, : len(roles)]
    chill = np.full(len(pixels), np.nan)
    if to_kelvin is not None and np.isfinite(kelvin := to_kelvin(sample[:, -1])).any():
        chill = np.nanmedian(kelvin) - kelvin
    ranked = []
    for purest in pure_clusters(pixels, differences, seed):
        spectrum = pixels[purest].mean(axis=0, dtype=np.float64).round(6)
        surface = dict(zip(roles, (spectrum - atmosphere[0]) / atmosphere[1], strict=True))
        green = surface.get("green", surface.get("blue", math.nan))
        infrared = surface["nir"], surface.get("swir1", math.nan)
        look = Look(green, surface["red"], *infrared, float(chill[purest].mean()))
        if cover := cover_of(look):
            member = Endmember(cover, tuple(spectrum.tolist()), origin="image")
            ranked.append((merit(cover, look), member))
    return [member for _, member in sorted(ranked, key=lambda pair: -pair[0])]


def completed(space: Space, found: list[Endmember], variants: bool) -> Endmembers:
    """Each cover's best spectrum, or its best few; and the reference where there is none."""
    members = []
    for reference in reference_members(space):
        own = [member for member in found if member.name == reference.name]
        own = own[: _MOST_VARIANTS if variants else 1] or [reference]
        members += [
            replace(member, label=f"{member.name} {number}") if len(own) > 1 else member
            for number, member in enumerate(own, 1)
        ]
    return space.describe(members)


def find_in_scenes(
    scenes: Iterable[Scene], variants: bool, seed: int = 0, failures: list[str] | None = None
) -> tuple[Space, Endmembers]:
    """One set for all the scenes, in the bands of the scene that has most.

    A cover's spectrum is the most typical of the scenes' best, so that one hazy or odd date does
    not set it. A scene that cannot be read is passed over, with a line in `failures`.
    """
    results, failures = [], [] if failures is None else failures
    for scene in scenes:
        try:
            space = cover_space(scene)
            results.append((space, find_in_image(space, seed)))
        except (InputError, OSError) as error:
            failures.append(f"{scene.attrs['id']}: {error}")
    if not results:
        raise NotApplicableError("; ".join(failures[:3]) or "no scene can be unmixed")
    results.sort(key=lambda result: (-len(result[0].bands), str(result[0].scene.attrs["id"])))
    space = results[0][0]
    found = [_translated(own, members, space) for own, members in results if members]
    ranked = []
    for reference in reference_members(space):
        shown = [own for members in found if (own := _named(members, reference.name))]
        ranked += _typical_first([own[0] for own in shown]) + [m for own in shown for m in own[1:]]
    return space, completed(space, ranked, variants)


def _named(members: list[Endmember], name: str) -> list[Endmember]:
    return [member for member in members if member.name == name]


def _translated(own: Space, members: list[Endmember], space: Space) -> list[Endmember]:
    """The members in the bands and quantity of `space`; none if they lack one of its bands."""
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
