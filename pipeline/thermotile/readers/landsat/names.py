"""Which of a folder's files make a Landsat scene, from their names."""

import re
from collections import defaultdict
from collections.abc import Iterator

from thermotile.files.archives import is_archive
from thermotile.readers.folder import ANCILLARY, Folder
from thermotile.readers.product import Source

PRODUCT_ID = re.compile(
    r"L[COTEM]0\d_L\d\w\w_\d{6}_\d{8}_\d{8}_\d\d_\w\w|L[COTEM]\d{14}[A-Z]{3}\d\d"
    r"|L[457][12]?\d{6}_\d{11}",
    re.I,
)

_NAMED_KEYS = (
    "ST_TRAD", "ST_URAD", "ST_DRAD", "ST_ATRAN", "ST_EMIS", "ST_QA", "QA_PIXEL", "QA_RADSAT", "BQA",
)  # fmt: skip
_KEY = rf"(?:S[RT]_)?B(?:AND)?_?\d\d?(?:_VCID_[12])?|{'|'.join(_NAMED_KEYS)}"
_BAND_FILE = re.compile(rf"(?:(.*?)[_. -])??({_KEY})([_. -].*)?\.tiff?(?:\.gz)?", re.I)
_MTL_FILE = re.compile(r"(?:(.*)[_. -])?MTL([_. -].*)?\.(txt|xml|json)(?:\.gz)?", re.I)
_MTL_FORMS = ("txt", "xml", "json")
_TIFF = re.compile(r".*\.tiff?", re.I)

_Files = dict[str, str]


def band_key(name: str) -> str | None:
    """`SR_B4` for `..._SR_B4.TIF`; None for a file that is not read."""
    match = _BAND_FILE.fullmatch(name)
    return None if not match or (match[1] or "").upper().endswith("GM") else _key(match[2])


def find(folder: Folder) -> Iterator[Source]:
    if not folder.listed:
        _ask_for_siblings(folder)
    mtls, groups = _mtl_files(folder), _band_files(folder)
    scenes = []
    for prefix, names in mtls.items():
        own = _groups_of(prefix, groups, alone=len(mtls) == 1, named=folder.named)
        scenes += [(prefix, names, suffix, groups.pop((start, suffix))) for start, suffix in own]
        scenes += [] if own else [(prefix, names, "", {})]
    if not (folder.options.bands or folder.options.sensor):  # else they are a plain stack
        has_item = any(name.lower().endswith(".json") for name in folder.files)
        orphans = (item for item in groups.items() if _is_landsat(item[0][0], item[1], has_item))
        scenes += [(start, [], suffix, files) for (start, suffix), files in orphans]
    found: dict[str, list[Source]] = defaultdict(list)
    for prefix, names, suffix, files in scenes:
        stack = None if files else _stack_beside(folder, prefix, alone=len(mtls) == 1)
        members = [*names, *files.values(), *filter(None, [stack])]
        stem = _MTL_FILE.sub(r"\1", names[0]) if names else _BAND_FILE.sub(r"\1", members[0])
        source = folder.source(
            "landsat",
            (stem or "landsat") + suffix,
            members,
            mtl=folder.path(names[0]) if names else None,
            bands={key: folder.path(name) for key, name in files.items()},
            stack=stack and folder.path(stack),
            suffix=suffix if len(found[prefix]) else "",
        )
        found[prefix].append(source)
        yield source
    if found:
        _claim_the_rest(folder, found)


def _is_landsat(prefix: str, files: _Files, has_item: bool) -> bool:
    """Whether files with no MTL show their origin, by the product's id or by bands of its own.

    Renamed files beside what may be a STAC item are left to that.
    """
    own = not has_item and any(key in _NAMED_KEYS or "_" in key for key in files)
    return bool(PRODUCT_ID.search(prefix)) or (own and len(files) > 1)


def _key(text: str) -> str:
    return re.sub(r"B(?:AND)?_?0?(?=\d)", "B", text.upper())


def _prefix(text: str | None) -> str:
    """Before 2012, ETM+ files were named L71... or L72... by their downlink format."""
    return re.sub(r"^l72(?=\d{6}_)", "l71", (text or "").lower())


def _mtl_files(folder: Folder) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name in folder.files:
        if match := _MTL_FILE.fullmatch(name):
            found[_prefix(match[1])].append(
                (bool(match[2]), _MTL_FORMS.index(match[3].lower()), name)
            )
    named = set(folder.named)
    return {
        prefix: sorted((name for *_, name in sorted(names)), key=lambda name: name not in named)
        for prefix, names in found.items()
    }


def _band_files(folder: Folder) -> dict[tuple[str, str], _Files]:
    """Bands by what their names have before and after the band."""
    groups: dict[tuple[str, str], _Files] = defaultdict(dict)
    for name in folder.files:
        if (key := band_key(name)) and (match := _BAND_FILE.fullmatch(name)):
            groups[_prefix(match[1]), match[3] or ""].setdefault(key, name)
    return dict(groups)


def _groups_of(
    prefix: str, groups: dict[tuple[str, str], _Files], alone: bool, named: tuple[str, ...]
) -> list[tuple[str, str]]:
    """An MTL's bands: those named as it is, else copies such as `clip_<id>_B4.TIF`, else, for a
    folder's only MTL, renamed ones."""
    if (prefix, "") in groups and not named:
        return [(prefix, "")]
    own = [group for group in groups if prefix and prefix in group[0]]
    if not own and alone:
        own = [g for g in groups if not (PRODUCT_ID.search(g[0]) and PRODUCT_ID.search(prefix))]
    own.sort(key=lambda group: (group != (prefix, ""), -len(groups[group])))
    return [group for group in own if set(named) & set(groups[group].values())] or own[:1]


def _stack_beside(folder: Folder, prefix: str, alone: bool) -> str | None:
    """The one TIFF that may hold all the bands of an MTL that has no band files."""
    tiffs = [name for name in folder.files if _TIFF.fullmatch(name)]
    own = [name for name in tiffs if prefix and prefix in name.lower()]
    if not own and alone:
        own = [n for n in tiffs if not PRODUCT_ID.search(n) and not ANCILLARY.search(n)]
    own = [name for name in own if name in folder.named] or own
    return own[0] if len(own) == 1 else None


def _claim_the_rest(folder: Folder, found: dict[str, list[Source]]) -> None:
    """Angle bands, reports, thumbnails and STAC items are no scenes of their own."""
    folder.has_band_files = True
    folder.claim([name for name in folder.folders if name.lower() == "gap_mask"])
    described = bool(folder.options.bands or folder.options.sensor)
    for name in list(folder.files):
        if is_archive(name) or (described and name in folder.named and _TIFF.fullmatch(name)):
            continue
        parts = _prefix(name).split("_")
        for count in range(len(parts) - 1, 0, -1):
            if owners := found.get("_".join(parts[:count])):
                folder.claim([name], *owners)
                break


def _ask_for_siblings(folder: Folder) -> None:
    for name in folder.named:
        match = _MTL_FILE.fullmatch(name) or _BAND_FILE.fullmatch(name)
        if not match or not (prefix := match[1]):
            continue
        if not any(folder.has(f"{prefix}_MTL.{form}") for form in _MTL_FORMS):
            continue
        if "_L2S" in prefix:
            keys = [*(f"SR_B{n}" for n in range(1, 8)), "ST_B6", "ST_B10", *_NAMED_KEYS[:-1]]
        else:
            keys = [*(f"B{n}" for n in range(1, 12)), "B6_VCID_1", "B6_VCID_2", *_NAMED_KEYS[-3:]]
        for key in keys:
            _ = folder.has(f"{prefix}_{key}.TIF") or folder.has(f"{prefix}_{key}.tif")
