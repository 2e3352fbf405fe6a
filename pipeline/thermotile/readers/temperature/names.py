"""Which files make a scene of a temperature product, from their names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from urllib.parse import unquote

from thermotile.files.archives import shown
from thermotile.readers.folder import Folder
from thermotile.readers.product import Source, failed_source
from thermotile.readers.product_table import ProductEntry, products
from thermotile.readers.times import time_in_name
from thermotile_store import urls

_TIME = r"(?P<time>doy\d{13}|doy\d{7}|\d{8}T\d{6}|\d{7}(?!\d))"
_NOT_GRIDDED = re.compile(r"(ECOv00\d_L2G?_LSTE|ECOSTRESS_L2_LSTE)_.*\.h5", re.I)


@dataclass(frozen=True)
class SceneFiles:
    """The files of one scene."""

    product: str
    """The product's key in `products.toml`."""
    name: str
    time: str
    files: dict[str, str] = field(default_factory=dict)
    """A URL for each layer's key; or, for one file of all layers, for `granule` or `series`."""
    step: int = 0
    """The scene's place among the times of a series."""

    @property
    def has_temperature(self) -> bool:
        return bool(self.files.keys() & {"lst", "granule", "series"})


def find(folder: Folder) -> Iterator[Source]:
    if folder.options.bands:  # the user describes the files as a stack
        return
    if not folder.listed:
        _ask_for_siblings(folder)
    names = {folder.path(name): name for name in folder.files}
    scenes = scenes_among(names)
    series = [name for name in folder.candidates() if name.lower().endswith(".nc")]
    scenes += [scene for name in series for scene in _of_series(folder, name)]
    # AppEEARS leaves out a temperature that is all fill, and still sends its quality layer.
    scenes = [scene for scene in scenes if scene.has_temperature] or scenes
    stamps, sources = dict(folder.files), []
    for scene in scenes:
        own = [names[url] for _, url in sorted(scene.files.items(), key=lambda f: f[0] != "lst")]
        folder.files |= {name: stamps[name] for name in own}  # day and night share a granule
        sources.append(folder.source("temperature", scene.name, own, scene=asdict(scene)))
    yield from sources
    for name in list(folder.files):
        if _NOT_GRIDDED.fullmatch(name):
            error = (
                f"{shown(folder.path(name))} is an ECOSTRESS swath or HDF5 grid, which is not "
                "read; get the tiles (ECO_L2T_LSTE), or GeoTIFFs from AppEEARS"
            )
            folder.claim([name], failed := failed_source(folder.path(name), error))
            yield failed
        elif scenes and (time := _time_of_other_layer(name)):
            same_time = zip(sources, scenes, strict=True)
            folder.claim([name], *(source for source, scene in same_time if scene.time == time))


def scenes_among(addresses: Iterable[str]) -> list[SceneFiles]:
    """Group the files whose names are those of a declared product."""
    scenes: dict[tuple[str | None, ...], SceneFiles] = {}
    for url in addresses:
        name = unquote(urls.basename(url.partition("?")[0] if urls.is_web(url) else url))
        for key, pattern in _patterns_for(name):
            if not (match := pattern.fullmatch(name)) or not (time := _time(match)):
                continue
            entry, parts = products()[key], match.groupdict()
            layer = entry.layer_named(parts.pop("layer")) if "layer" in parts else "granule"
            start, end = match.span("layer") if layer != "granule" else (1, 0)
            stem = (name[: start - 1] + name[end:]).rpartition(".")[0] + entry.suffix
            scene = scenes.setdefault((key, *parts.values()), SceneFiles(key, stem, time))
            scene.files[layer or ""] = url
            if layer == "lst":
                scenes[key, *parts.values()] = replace(scene, name=stem)
    return list(scenes.values())


def _of_series(folder: Folder, name: str) -> Iterator[SceneFiles]:
    """List the scenes of a netCDF file from AppEEARS: one for each time, by day and by night."""
    from thermotile.readers.stack.datasets import dataset_contents

    for key, entry in products().items():
        if any(
            _compiled(form, entry.short_name, "", "nc").fullmatch(name) for form in entry.series
        ):
            variables, times = dataset_contents(url := folder.path(name), "netcdf")
            for step, time in enumerate(
                times if "lst" in map(entry.layer_named, variables) else ()
            ):
                stem = f"{name.rpartition('.')[0]}_{time[:10]}{entry.suffix}"
                yield SceneFiles(key, stem, time[:10], {"series": url}, step)


def _patterns_for(name: str) -> Iterator[tuple[str, re.Pattern[str]]]:
    """Give the patterns that a name may match, by their first letters, with their products."""
    for key, entry in products().items():
        for form in (*entry.files, *entry.granules):
            if form.replace("{short_name}", entry.short_name)[:3] not in name.upper():
                continue
            layers = "|".join(sorted(_layer_names(entry), key=len, reverse=True))
            extension = "tiff?" if form in entry.files else "hdf"
            yield key, _compiled(form, entry.short_name, layers, extension)


def _layer_names(entry: ProductEntry) -> list[str]:
    return [name for layer in entry.layers.values() for name in layer.names]


@cache
def _compiled(form: str, short_name: str, layers: str, extension: str) -> re.Pattern[str]:
    """Make a name's pattern. Text before and after it, such as `clip_`, tells scenes apart."""
    form = form.replace("{short_name}", short_name).replace("{time}", _TIME)
    form = form.replace("{layer}", rf"(?P<layer>{layers})(?![a-z\d])")
    return re.compile(rf"(?P<before>.*?){form}(?P<after>.*)\.{extension}", re.I)


def _time(match: re.Match[str]) -> str | None:
    return time_in_name(match["time"]) or time_in_name(f"doy{match['time']}")


def _time_of_other_layer(name: str) -> str | None:
    """Give the time of a product's file that is not read, such as its emissivity or its height."""
    forms = {(form, entry.short_name) for entry in products().values() for form in entry.files}
    matches = (_compiled(*form, r"\w+", r"\w+").fullmatch(name) for form in forms)
    return next((_time(match) for match in matches if match), None)


def _ask_for_siblings(folder: Folder) -> None:
    """Ask for a scene's other layers by name, in a folder that cannot be listed."""
    for name in folder.named:
        for key, pattern in _patterns_for(name):
            if (match := pattern.fullmatch(name)) and "layer" in match.groupdict():
                start, end = match.span("layer")
                for layer in _layer_names(products()[key]):
                    folder.has(name[:start] + layer + name[end:])
