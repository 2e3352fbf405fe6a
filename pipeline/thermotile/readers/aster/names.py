"""Which of a folder's files make an ASTER granule, from their names."""

import re
from collections import defaultdict
from collections.abc import Iterator

from thermotile.files.archives import is_archive, uncompressed_name
from thermotile.readers.aster.granule import GRANULE_ID, TELESCOPES, band_name
from thermotile.readers.folder import ANCILLARY, Folder
from thermotile.readers.product import Source

_HDF = re.compile(r"\.(hdf4?|he4|h4)$", re.I)
_MODIS = re.compile(r"M[OYC]D\d\d", re.I)
_TIFF = re.compile(r"\.tiff?$", re.I)
_SIDECAR = re.compile(r"(?<!\.aux)\.(xml|met|json)$", re.I)
_BAND = re.compile(r"(?:(?<![a-z])(?:B|Band)|ImageData)(\d\d?[NB]?)(?![a-z\d])", re.I)
_TELESCOPE = re.compile(rf"(?<![a-z])({'|'.join(TELESCOPES)})(?![a-z\d])", re.I)
_TEMPERATURE = re.compile(r"[._](KineticTemperature|SKT)(?![a-z])", re.I)
_TEMPERATURE_QUALITY = re.compile(r"(Temperature|SKT)[._]QA_DataPlane\.tiff?$", re.I)
_QUALITY = re.compile(r"(?<![a-z])(QA|BR)(?![a-z])", re.I)


def file_key(name: str) -> str | None:
    """Tell what a file holds: `HDF`, a band, a telescope, `LST` or `QA`. None if it is not read."""
    name = uncompressed_name(name)
    if _QUALITY.search(name):
        return "QA" if _TEMPERATURE_QUALITY.search(name) else None
    if _HDF.search(name):
        return "HDF"
    if not _TIFF.search(name):
        return None
    if match := _BAND.search(name):
        return band_name(match[1])
    if _TEMPERATURE.search(name):
        return "LST"
    match = _TELESCOPE.search(name)
    # Version 4 has a file a band, and gives a telescope's name to its stretched browse picture.
    return match[1].upper() if match and "AST_L1T_004" not in name.upper() else None


def find(folder: Folder) -> Iterator[Source]:
    if not folder.listed:
        _ask_for_siblings(folder)
    groups, options = _granules(folder), folder.options
    if (
        options.scale
        or {*(options.quantity or ())} - {"dn"}
        or (options.quantity and options.bands)
    ):
        # The options describe the GeoTIFFs of radiance as a plain stack.
        groups = {k: names for k, names in groups.items() if {"HDF", "LST"} & {*_data_files(names)}}
    shared = [name for name in folder.files if name.lower().endswith(".xml")]
    for stem, names in groups.items():
        files = _data_files(names)
        # Metadata alone may be a STAC item, and browse pictures are left to the plain readers.
        if not files and not any(name.lower().endswith((".xml", ".met")) for name in names):
            continue
        sidecars = sorted(filter(_SIDECAR.search, names), key=lambda name: name.endswith("json"))
        if not sidecars and len(groups) == len(shared) == 1 and not GRANULE_ID.search(shared[0]):
            sidecars = list(filter(_SIDECAR.search, shared))
        first = next(iter(files.values()), names[0])
        name = match[0] if (match := GRANULE_ID.search(first)) else stem or "aster"
        folder.has_band_files |= len(files.keys() - {"QA"}) > 1 and len(groups) == 1
        yield folder.source(
            "aster",
            name,
            dict.fromkeys([first, *names, *sidecars]),
            bands={key: folder.path(file) for key, file in files.items()},
            sidecars=[folder.path(sidecar) for sidecar in sidecars],
        )


def _stem(name: str) -> str:
    return _HDF.sub("", uncompressed_name(name))


def _granules(folder: Folder) -> dict[str, list[str]]:
    """Group files by the granule in their names, and renamed files by their common prefix."""
    groups: dict[str, list[str]] = defaultdict(list)
    renamed: dict[str, list[str]] = defaultdict(list)
    for name in folder.files:
        key = file_key(name)
        if (match := GRANULE_ID.search(name)) and not is_archive(name):
            groups[(match["acquisition"] + (match["production"] or "")).upper()].append(name)
        elif key == "HDF":
            if name in folder.named or not (_MODIS.match(name) or ANCILLARY.search(name)):
                groups[_stem(name)].append(name)
        elif key in TELESCOPES and not folder.options.bands:
            renamed[name[: name.upper().rindex(key)].rstrip("_.- ")].append(name)
    for stem, names in renamed.items():
        if len(names) > 1 and "VNIR" in map(file_key, names):
            groups[stem] += names
    for name in filter(_SIDECAR.search, folder.files):
        stem = _stem(_SIDECAR.sub("", name))
        if stem in groups and name not in groups[stem]:
            groups[stem].append(name)
    if len(groups) > 1:
        _join_lone_sidecar(groups)
    return groups


def _join_lone_sidecar(groups: dict[str, list[str]]) -> None:
    """Join renamed files to the only XML beside them, which kept the granule's name."""
    lone = [stem for stem, names in groups.items() if not _data_files(names)]
    others = [stem for stem in groups if stem not in lone]
    renamed = len(others) == 1 and not GRANULE_ID.search(others[0])
    if renamed and len(lone) == 1 and "HDF" not in _data_files(groups[others[0]]):
        groups[others[0]] += groups.pop(lone[0])


def _data_files(names: list[str]) -> dict[str, str]:
    """Choose the files to read: the HDF file, else those of bands, else those of telescopes."""
    files: dict[str, str] = {}
    for name in sorted(names, key=len):
        if key := file_key(name):
            files.setdefault(key, name)
    if "HDF" in files:
        return {"HDF": files["HDF"]}
    return {key: name for key, name in files.items() if key not in TELESCOPES} or files


def _ask_for_siblings(folder: Folder) -> None:
    for name in folder.named:
        if not (match := GRANULE_ID.search(name)):
            continue
        _ = folder.has(f"{match[0]}.hdf.xml") or folder.has(f"{match[0]}.cmr.json")
        if (key := file_key(name)) in TELESCOPES:
            for telescope in TELESCOPES:
                folder.has(name.replace(key, telescope))
        elif key == "LST":
            folder.has(f"{match[0]}_SKT_QA_DataPlane.tif")
        elif key not in (None, "HDF", "QA"):
            for telescope, bands in TELESCOPES.items():
                for band in bands:
                    folder.has(f"{match[0]}_{telescope}_{band.replace('B3N', 'B03N')}.tif")
