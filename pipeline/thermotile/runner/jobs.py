"""A job is the work behind one item: its sources, taken through a recipe."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, Protocol

from thermotile.errors import OPTION, InputError
from thermotile.readers.area import Area, area_of
from thermotile.readers.area_reading import bytes_to_read, cut_product, cut_scene, keep_inside
from thermotile.readers.assemble import assemble, default_tile, without_extras
from thermotile.readers.crop import OutsideBoxError
from thermotile.readers.discover import open_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.stac_options import StacOptions
from thermotile.runner.cluster import Cluster
from thermotile.runner.ingest import ingest
from thermotile.runner.options import RunOptions
from thermotile.runner.recipe import Recipe
from thermotile.scene import Scene, assume, grid_of, last_record, layers_of
from thermotile.sensors.tables import tables_digest
from thermotile.steps.base import SKIPPED, Step
from thermotile.tiling import on_worker, scheduled_by
from thermotile_store import urls
from thermotile_store.rasters.zarr_tiles import Checksums
from thermotile_store.stac.catalog import FORMAT_VERSION

Notify = Callable[[str], None]
Build = Callable[[str, Notify], tuple[Scene, Checksums]]
"""Ingests to the given URL, computes statistics, and gives the lazy result."""


@dataclass
class Planned:
    """A job whose metadata has been read and checked."""

    scene: Scene
    """Has the result's grid, layers and attributes. Its values are never computed."""
    with_image: bool
    build: Build
    identity: str = ""
    """Equal for two forms or copies of one scene; empty if that cannot be told."""
    input_bytes: int = 0
    """In a dry run, how much of the input a run would read."""


class Job(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def urls(self) -> list[str]:
        """Where the input is."""

    def digest(self) -> str:
        """Changes with anything that would change the result."""

    def plan(self, cluster: Cluster) -> Planned: ...


def digest_of(*parts: Any) -> str:
    text = json.dumps([FORMAT_VERSION, *parts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


@dataclass
class Setting:
    """What the jobs of one run share."""

    recipe: Recipe
    reading: ReadOptions
    running: RunOptions
    sources: Sequence[Source] = ()
    fitted: tuple[Step, ...] | None = None
    """The steps, once those that fit all scenes have done so."""
    file_stamp: Callable[[str], str] = field(init=False)
    area: Area | None = field(init=False)
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        self.file_stamp = lru_cache(maxsize=64)(_file_stamp)
        steps = self.recipe.steps
        options = [(s.name, s.version, s.model_dump(exclude_defaults=True)) for s in steps]
        reading = self.reading.model_dump(
            exclude_defaults=True, exclude=set(StacOptions.model_fields)
        )
        sensor = self.file_stamp(self.reading.sensor or "")
        shared = any(step.fits_all_scenes() for step in steps)
        others = sorted((s.name, s.stamp) for s in self.sources) if shared else []
        self.area = area_of(self.running)
        outputs = self.running.model_dump(include={"envi", "keep_tiles"})
        outputs["bbox"] = self.area and self.area.key
        self.digest = digest_of(options, reading, sensor, others, outputs, tables_digest())

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what a worker has no use for: the other scenes, and the client."""
        running = self.running.model_copy(update={"scheduler": None})
        return {**vars(self), "sources": (), "file_stamp": _file_stamp, "running": running}

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.fitted or self.recipe.steps

    def open(self, source: Source, cluster: Cluster) -> Product:
        """Open the source's product, with only the rasters that the recipe reads."""
        with near(source, cluster):
            product = on_worker(open_product, source, self.reading)
        attrs = {**product.attrs, "source": urls.redact(source.url)}
        return without_extras(replace(product, attrs=attrs), self.recipe.wants())

    def cuts_last(self, product: Product) -> bool:
        """Tell whether the steps need the whole product, so that only the result can be cut."""
        return product.grid.crs is None or any(step.counts_pixels for step in self.steps)

    def cut(self, product: Product) -> Product:
        """Cut the product to the run's area, or note the box for later."""
        if self.area is None:
            return product
        if self.cuts_last(product):
            return replace(product, attrs={**product.attrs, "bbox": list(self.area.box)})
        return cut_product(product, self.area)

    def scene(self, product: Product, tile: int | None) -> Scene:
        """Make the lazy scene of a product that has been through `cut`."""
        scene = assemble(product, tile)
        return scene if "bbox" in product.attrs else keep_inside(scene, self.area)

    def fit_all(self, cluster: Cluster) -> None:
        """Let each step that asks for it see every scene, as the steps before it leave them."""
        steps = list(self.recipe.steps)
        last = len(steps) if self.recipe.combines_at is None else self.recipe.combines_at
        for index in range(last):
            if steps[index].fits_all_scenes():
                steps[index] = steps[index].fit_all(self._scenes(steps[: index + 1], cluster))
        self.fitted = tuple(steps)

    def _scenes(self, steps: list[Step], cluster: Cluster) -> Iterator[Scene]:
        for source in self.sources:
            try:
                scene = self.scene(self.cut(self.open(source, cluster)), self.running.tile)
                through(scene, [step.model_copy(update={"optional": False}) for step in steps])
                scene = through(scene, steps[:-1], lambda _: None)
            except InputError:
                continue  # it fails again in its own turn, where that is reported
            yield scene


def _file_stamp(url: str) -> str:
    if "/" not in url and "." not in url:
        return ""
    try:
        fs, path = urls.filesystem(url)
        info = urls.retry(fs.info, path)
        if info["type"] == "directory":
            return str(sorted((name, urls.stamp(e)) for name, e in urls.listing(url).items()))
        return urls.checksum(url)[0] if (info.get("size") or 0) < 2**22 else urls.stamp(info)
    except (FileNotFoundError, NotADirectoryError):
        return ""


@contextmanager
def near(source: Source, cluster: Cluster) -> Iterator[None]:
    """Compute in this process if the source lies on a disk that the workers do not share."""
    with scheduled_by(cluster.scheduler if cluster.sees(source.url) else "threads"):
        yield


def through(scene: Scene, steps: Sequence[Step], notify: Notify | None = None) -> Scene:
    """The scene after the steps: applied if there is someone to `notify`, and else planned."""
    for step in steps:
        if notify is not None:
            notify(step.name)
        scene = step.run(scene, plan_only=notify is None)
    return scene


@dataclass(frozen=True)
class RecipeJob:
    sources: tuple[Source, ...]
    """One, unless the recipe combines scenes."""
    setting: Setting

    @property
    def name(self) -> str:
        more = len(self.sources) - 1
        return self.sources[0].name + (f" and {more} more" if more else "")

    @property
    def urls(self) -> list[str]:
        return [source.url for source in self.sources]

    def places(self) -> set[str]:
        """List where a worker that takes the whole job reads: its inputs and its steps' files."""
        files = (url for source in self.sources for url in self._files(source))
        return {*self.urls, *(url for url in files if self.setting.file_stamp(url))}

    def _files(self, source: Source) -> list[str]:
        steps = self.setting.recipe.steps
        return [url for step in steps for url in step.files(source.name, source.url)]

    def digest(self) -> str:
        inputs = [
            [source.name, source.stamp, *map(self.setting.file_stamp, self._files(source))]
            for source in self.sources
        ]
        return digest_of(self.setting.digest, inputs)

    def plan(self, cluster: Cluster) -> Planned:
        products, size = self._open(cluster)
        tile = self.setting.running.tile or min(default_tile(p) for _, p in products)
        scene = self._run([self.setting.scene(product, tile) for _, product in products], None)
        with_image = self.setting.recipe.makes_image and "image" in scene
        if not with_image and not _has_result(scene):
            skips = (text.partition(SKIPPED)[2] for text in scene.attrs.get("assumptions", []))
            reasons = "; ".join(filter(None, skips))
            advice = f". Remedy: {scene.attrs['advice']}" if "advice" in scene.attrs else ""
            raise InputError(f"nothing can be made of this scene: {reasons}{advice}")

        times = [product.attrs.get("datetime") for _, product in products]
        places = [(str(p.grid.crs), *p.grid.affine[:6], *p.grid.shape) for _, p in products]
        identity = digest_of(times, places) if all(times) else ""
        unseen = {source.url for source, _ in products if not cluster.sees(source.url)}
        build = partial(self._build, products, tile, unseen)
        return Planned(scene, with_image, build, identity, size)

    def _build(
        self,
        products: list[tuple[Source, Product]],
        tile: int,
        unseen: set[str],
        url: str,
        notify: Notify,
    ) -> tuple[Scene, Checksums]:
        notify("ingest")
        scenes = []
        checksums: Checksums = {}
        for index, (source, product) in enumerate(products):
            with scheduled_by("threads") if source.url in unseen else nullcontext():
                part = urls.join(url, str(index)) if len(products) > 1 else url
                tiled, written = ingest(product, part, tile, self.setting.running.keep_tiles)
            scenes.append(self.setting.scene(tiled, tile))
            checksums |= written
        return self._run(scenes, notify), checksums

    def _open(self, cluster: Cluster) -> tuple[list[tuple[Source, Product]], int]:
        """Open and cut each source's product, and count the bytes to read if this is a dry run."""
        setting, products, size = self.setting, [], 0
        for source in self.sources:
            try:
                whole = setting.open(source, cluster)
                products.append((source, setting.cut(whole)))
            except InputError as error:
                if len(self.sources) == 1:
                    raise
                if isinstance(error, OutsideBoxError):
                    continue
                raise InputError(f"{source.name}: {error}") from error
            if setting.running.dry_run:
                area = None if setting.cuts_last(whole) else setting.area
                with near(source, cluster):
                    size += on_worker(bytes_to_read, whole, area)
        if not products:
            raise OutsideBoxError("every scene lies outside the area or the times asked for")
        return products, size

    def _run(self, scenes: list[Scene], notify: Notify | None) -> Scene:
        steps, at = self.setting.steps, self.setting.recipe.combines_at
        scene = scenes[0]
        if at is not None:
            scene = steps[at].combine([through(part, steps[:at], notify) for part in scenes])
        scene = through(scene, steps[at:], notify)
        area = self.setting.area
        if area is not None and any("bbox" in part.attrs for part in scenes):
            scene = cut_scene(scene, area)
        return scene


def _has_result(scene: Scene) -> bool:
    """Tell whether the scene has an asset other than its masks and a default emissivity."""
    assets = {name for name, layer in layers_of(scene).items() if layer.use == "asset"}
    if (last_record(scene, "emissivity") or {}).get("method") == "default":
        assets -= {"emissivity", "emissivity_uncertainty"}
    return bool(assets - {"qa", "cloud_distance"})


def with_unknowns_noted(scene: Scene) -> Scene:
    if grid_of(scene).crs is None:
        scene = assume(scene, "The scene has no CRS, so its item has no geometry.")
    if not (scene.attrs.get("datetime") or scene.attrs.get("start_datetime")):
        scene = assume(
            scene,
            "The scene has no acquisition time, so its item has the placeholder 1970-01-01. Give "
            f"one with {OPTION.acquired}.",
        )
    return scene
