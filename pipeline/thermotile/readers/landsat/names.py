"""Which of a folder's files make a Landsat scene, from their names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from thermotile.errors import OPTION
from thermotile.files.archives import is_archive, shown
from thermotile.readers.folder import ANCILLARY, Folder
from thermotile.readers.landsat.identity import identify, is_level2_key, is_plain_stack
from thermotile.readers.landsat.keys import (
    LEVEL2_LAYERS,
    PRODUCT_ID,
    QUALITY,
    STACK,
    band_key,
    split_name,
)
from thermotile.readers.product import Source
from thermotile_store import urls

_MTL_FILE = re.compile(r"(?:(.*)[_. -])?MTL([_. -].*)?\.(txt|xml|json)(?:\.gz)?", re.I)
_MTL_FORMS = ("txt", "xml", "json")
_TIFF = re.compile(r".*\.tiff?", re.I)
_RASTER = re.compile(r".*\.(tiff?|vrt|img|jp2)", re.I)
_SECOND_DOWNLOAD = re.compile(r" ?\(\d+\)$")


@dataclass
class _Set:
    """Band files whose names differ only in the band."""

    prefix: str
    suffix: str
    files: dict[str, str] = field(default_factory=dict)
    """Each file's name by its band's key, or by `STACK`."""

    @property
    def example(self) -> str:
        return next(iter(self.files.values()))

    @property
    def size(self) -> int:
        return len(self.files.keys() - {*QUALITY})


@dataclass
class _Scene:
    prefix: str
    mtls: list[str]
    bands: _Set
    passed_over: list[_Set] = field(default_factory=list)
    """Copies and derived files that lie beside the scene's own."""
    error: str = ""


def find(folder: Folder) -> Iterator[Source]:
    if not folder.listed:
        _ask_for_siblings(folder)
    mtls, sets = _mtl_files(folder), _band_sets(folder.files)
    scenes: list[_Scene] = []
    for prefix, names in mtls.items():
        own = _sets_of(prefix, sets, folder, alone=len(mtls) == 1)
        sets = [found for found in sets if found not in own]
        scenes += _scenes_with_mtl(prefix, names, own, folder, alone=len(mtls) == 1)
    scenes += _scenes_without_mtl(sets, folder)
    found: dict[str, list[Source]] = defaultdict(list)
    for scene in scenes:
        source = _source(scene, folder, is_first=not found[_lower(scene.prefix)])
        found[_lower(scene.prefix)].append(source)
        yield source
    folder.has_band_files |= any(scene.mtls or scene.bands.size > 1 for scene in scenes)
    if found:
        _claim_other_files(folder, found)


def _source(scene: _Scene, folder: Folder, is_first: bool) -> Source:
    files, parent = scene.bands.files, urls.basename(folder.url)
    others = (name for found in scene.passed_over for name in found.files.values())
    extras = [name for name in others if name not in files.values()]
    stem = _MTL_FILE.sub(r"\1", scene.mtls[0]) if scene.mtls else scene.bands.prefix
    if not scene.mtls and (not stem or (identify(stem) and parent.startswith(stem))):
        stem = parent
    has_sidecars = any(folder.has(f"{name}.aux.xml") for name in files.values())
    source = folder.source(
        "landsat",
        (stem or "landsat") + scene.bands.suffix,
        [*scene.mtls, *files.values()],
        mtl=folder.path(scene.mtls[0]) if scene.mtls else None,
        bands={key: folder.path(name) for key, name in files.items()},
        suffix="" if is_first else scene.bands.suffix or f"_{scene.bands.prefix}",
        passed_over=extras,
        has_sidecars=has_sidecars,
        error=scene.error,
    )
    folder.claim(extras, source)
    return source


def _lower(prefix: str | None) -> str:
    """Make a prefix comparable. Before 2012, one ETM+ scene had files named L71... and L72..."""
    return re.sub(r"^l72(?=\d{6}_)", "l71", (prefix or "").lower())


def _mtl_files(folder: Folder) -> dict[str, list[str]]:
    """List each product's MTL files, the one to read first."""
    found = defaultdict(list)
    for name in folder.files:
        if match := _MTL_FILE.fullmatch(name):
            form = _MTL_FORMS.index(match[3].lower())
            found[_lower(match[1])].append((name not in folder.named, bool(match[2]), form, name))
    return {prefix: [name for *_, name in sorted(names)] for prefix, names in found.items()}


def _band_sets(names: Iterable[str], run_together: bool = False) -> list[_Set]:
    """Group band files. A second download, `B10 (1).TIF`, counts only where the first is gone."""
    sets: dict[tuple[str, str], _Set] = {}
    for name in sorted(names, key=lambda name: "(" in name):
        if parts := split_name(name, run_together):
            suffix = _SECOND_DOWNLOAD.sub("", parts.suffix)
            first = sets.get((_lower(parts.prefix), suffix))
            suffix = parts.suffix if first and parts.key in first.files else suffix
            found = sets.setdefault((_lower(parts.prefix), suffix), _Set(parts.prefix, suffix))
            found.files.setdefault(parts.key, name)
    return list(sets.values())


def _sets_of(prefix: str, sets: list[_Set], folder: Folder, alone: bool) -> list[_Set]:
    """Find an MTL's sets: those that carry its name and, if it is `alone`, renamed ones."""
    own = [found for found in sets if _carries(found, prefix)]
    if alone:
        others = (found for found in sets if found not in own)
        own += [found for found in others if not (identify(found.example) and identify(prefix))]
    if alone and not any(found.size for found in own):
        renamed = (name for name in folder.files if not (identify(name) or band_key(name)))
        own += [found for found in _band_sets(renamed, run_together=True) if found.size > 1]
    return own


def _carries(found: _Set, prefix: str) -> bool:
    """Tell whether the files' names hold an MTL's prefix. `site1` is not in `site10`."""
    if not prefix:
        return not (found.prefix or found.suffix)
    return bool(re.search(rf"(?<![a-z\d]){re.escape(prefix)}(?!\d)", _lower(found.prefix)))


def _chosen(sets: list[_Set], prefix: str, folder: Folder) -> list[_Set]:
    """Choose the sets to read: named ones, else the product's own files, else the largest."""
    if named := [found for found in sets if {*folder.named} & {*found.files.values()}]:
        return named
    own = [s for s in sets if s.size and (_lower(s.prefix), s.suffix) == (prefix, "")]
    return own or [found for found in sets if found.size == max(other.size for other in sets)]


def _scene(prefix: str, mtls: list[str], bands: _Set, rest: list[_Set]) -> _Scene:
    """Make a scene. Clipped bands with no quality band of their own take the product's."""
    originals = (found for found in rest if PRODUCT_ID.fullmatch(found.prefix + found.suffix))
    quality = {k: name for found in originals for k, name in found.files.items() if k in QUALITY}
    return _Scene(prefix, mtls, replace(bands, files=bands.files | quality | bands.files), rest)


def _scenes_with_mtl(
    prefix: str, mtls: list[str], sets: list[_Set], folder: Folder, alone: bool
) -> list[_Scene]:
    if not any(found.size for found in sets):
        if stack := _stack_beside(folder, prefix, alone):
            return [_scene(prefix, mtls, _Set(prefix, "", {STACK: stack}), sets)]
        return [_Scene(prefix, mtls, _Set("", ""), sets, _no_bands(mtls[0], folder))]
    sure = [found for found in sets if found.size and _carries(found, prefix)]
    named = [found for found in sets if {*folder.named} & {*found.files.values()}]
    named = [found for found in named if found in sure] or named
    chosen = _chosen(named or sure or sets, prefix, folder)
    rest = [found for found in sets if found not in chosen]
    rivals = named or ([] if sure else [s for s in sets if s in chosen or s.size > 1])
    if len(rivals) > 1 and not all(found in sure for found in rivals):
        error = (
            f"{shown(folder.path(mtls[0]))} lies beside {len(rivals)} sets of renamed bands, such "
            f"as {rivals[0].example} and {rivals[1].example}, and belongs to only one; give one "
            "file of that set as the input, or put each set in a folder with its own MTL"
        )
        return [_Scene(prefix, mtls, _Set("", ""), sets, error=error)]
    return [_scene(prefix, mtls, found, rest) for found in chosen]


def _scenes_without_mtl(sets: list[_Set], folder: Folder) -> Iterator[_Scene]:
    by_product: dict[object, list[_Set]] = defaultdict(list)
    for found in sets:
        if _is_landsat(found, folder):
            # AppEEARS has the date after the band, and each of its sets is a scene.
            by_product[identify(found.prefix) or (found.prefix, found.suffix)].append(found)
    for own in by_product.values():
        shortest = min((_lower(found.prefix) for found in own), key=len)
        chosen = _chosen(own, shortest, folder)
        rest = [found for found in own if found not in chosen]
        yield from (_scene(found.prefix, [], found, rest) for found in chosen)


def _is_landsat(found: _Set, folder: Folder) -> bool:
    """Tell whether files with no MTL are Landsat's, by an id, by their bands or by the options."""
    options, keys = folder.options, found.files.keys()
    if options.bands or is_plain_stack(keys, options):
        return False
    if options.sensor or identify(found.example) or PRODUCT_ID.search(found.prefix):
        return True
    if any(name.lower().endswith(".json") for name in folder.files):
        return False  # renamed files may be the assets of a STAC item
    if any(key.startswith("ST_B") for key in keys):
        return True
    has_own_band = any(is_level2_key(key) or "VCID" in key or key in QUALITY for key in keys)
    return len(keys) > 1 and (has_own_band or bool(identify(urls.basename(folder.url))))


def _stack_beside(folder: Folder, prefix: str, alone: bool) -> str | None:
    """Find the one raster that may hold all the bands of an MTL that has no band files."""
    envi = {name[:-4] + ".img" for name in folder.files if name.endswith(".hdr")}
    rasters = [name for name in folder.files if _RASTER.fullmatch(name) and name not in envi]
    rasters = [name for name in rasters if not band_key(name)]
    own = [name for name in rasters if prefix and prefix in name.lower()]
    if not own and alone:
        own = [n for n in rasters if not PRODUCT_ID.search(n) and not ANCILLARY.search(n)]
    own = [name for name in own if name in folder.named] or own
    return own[0] if len(own) == 1 else None


def _no_bands(mtl: str, folder: Folder) -> str:
    start = f"{shown(folder.path(mtl))} has no band files beside it"
    tiffs = [name for name in folder.files if _TIFF.fullmatch(name) and not identify(name)]
    if not tiffs:
        return f"{start}, such as ..._B4.TIF; get them into its folder"
    return (
        f"{start}, only {', '.join(tiffs):.300}; put the band in each file's name, as in "
        f"red_B4.tif, or give one file of all bands as the input, with {OPTION.bands}"
    )


def _claim_other_files(folder: Folder, found: dict[str, list[Source]]) -> None:
    """Claim angle bands, reports, thumbnails and STAC items, which are no scenes of their own."""
    folder.claim([name for name in folder.folders if name.lower() == "gap_mask"])
    described = bool(folder.options.bands or folder.options.sensor)
    for name in list(folder.files):
        if is_archive(name) or (described and name in folder.named and _TIFF.fullmatch(name)):
            continue
        lower = _lower(name)
        starts = [lower[: match.start()] for match in re.finditer(r"[_.]", lower)]
        for start in reversed(starts):
            if (owners := found.get(start)) and (owners[0].details["mtl"] or identify(name)):
                folder.claim([name], *owners)
                break


def _ask_for_siblings(folder: Folder) -> None:
    """Ask for a product's other files by name, in a folder that cannot be listed."""
    for name in folder.named:
        mtl, parts = _MTL_FILE.fullmatch(name), split_name(name)
        prefix = mtl[1] if mtl else parts and parts.prefix
        if not prefix:
            continue
        if not (any(folder.has(f"{prefix}_MTL.{form}") for form in _MTL_FORMS) or identify(prefix)):
            continue
        if "_L2S" in prefix or (parts and is_level2_key(parts.key)):
            keys = [*(f"SR_B{n}" for n in range(1, 8)), "ST_B6", "ST_B10", *LEVEL2_LAYERS]
        else:
            keys = [*(f"B{n}" for n in range(1, 12)), "B6_VCID_1", "B6_VCID_2", "BQA"]
        for key in (*keys, "QA_PIXEL", "QA_RADSAT"):
            _ = folder.has(f"{prefix}_{key}.TIF") or folder.has(f"{prefix}_{key}.tif")
