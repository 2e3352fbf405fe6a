"""A job is the work behind one item: its sources, taken through a recipe."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol

from thermotile.errors import OPTION, InputError
from thermotile.readers.assemble import assemble, default_tile, without_extras
from thermotile.readers.crop import OutsideBoxError, crop_product, crop_scene
from thermotile.readers.discover import open_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.stac_options import StacOptions
from thermotile.runner.cluster import Cluster
from thermotile.runner.ingest import ingest
from thermotile.runner.options import RunOptions
from thermotile.runner.recipe import Recipe
from thermotile.scene import Scene, assume, grid_of, layers_of
from thermotile.sensors.tables import tables_digest
from thermotile.steps.base import SKIPPED, Step
from thermotile.tiling import on_worker, scheduled_by
from thermotile_store import urls
from thermotile_store.rasters.zarr_tiles import Checksums
from thermotile_store.stac.catalog import FORMAT_VERSION

Notify = Callable[[str], None]


@dataclass
class Planned:
    """A job whose metadata has been read and checked."""

    scene: Scene
    """Has the result's grid, layers and attributes. Its values are never computed."""
    with_image: bool
    build: Callable[[str, Notify], tuple[Scene, Checksums]]
    """Ingests to the given URL, computes statistics, and gives the lazy result."""
    identity: str = ""
    """Equal for two forms or copies of one scene; empty if that cannot be told."""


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
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        self.file_stamp = lru_cache(maxsize=64)(_file_stamp)
        steps = self.recipe.steps
        options = [(s.name, s.version, s.model_dump(exclude_defaults=True)) for s in steps]
        reading = self.reading.model_dump(
            exclude_defaults=True, exclude={"bbox", *StacOptions.model_fields}
        )
        sensor = self.file_stamp(self.reading.sensor or "")
        shared = any(step.fits_all_scenes() for step in steps)
        others = sorted((s.name, s.stamp) for s in self.sources) if shared else []
        outputs = self.running.model_dump(include={"bbox", "envi", "keep_tiles"})
        self.digest = digest_of(options, reading, sensor, others, outputs, tables_digest())

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.fitted or self.recipe.steps

    def open(self, source: Source, cluster: Cluster) -> Product:
        """The source's product, cut to the box and to the rasters that the recipe reads."""
        with near(source, cluster):
            product = on_worker(open_product, source, self.reading)
        attrs = {**product.attrs, "source": urls.redact(source.url)}
        product = without_extras(replace(product, attrs=attrs), self.recipe.wants())
        if (box := self.running.bbox) is None:
            return product
        if product.grid.crs is None or any(step.counts_pixels for step in self.steps):
            return replace(product, attrs={**attrs, "bbox": list(box)})
        return crop_product(product, box)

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
                scene = assemble(self.open(source, cluster), self.running.tile)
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

    def digest(self) -> str:
        inputs = [
            [source.name, source.stamp]
            + [
                self.setting.file_stamp(url)
                for step in self.setting.recipe.steps
                for url in step.files(source.name, source.url)
            ]
            for source in self.sources
        ]
        return digest_of(self.setting.digest, inputs)

    def plan(self, cluster: Cluster) -> Planned:
        products = self._open(cluster)
        tile = self.setting.running.tile or min(default_tile(p) for _, p in products)
        scene = self._run([assemble(product, tile) for _, product in products], None)
        with_image = self.setting.recipe.makes_image and "image" in scene
        if not with_image and all(
            x.use != "asset" or x.name == "qa" for x in layers_of(scene).values()
        ):
            skips = (text.partition(SKIPPED)[2] for text in scene.attrs.get("assumptions", []))
            raise InputError(f"nothing can be made of this scene: {'; '.join(filter(None, skips))}")

        def build(url: str, notify: Notify) -> tuple[Scene, Checksums]:
            notify("ingest")
            scenes = []
            checksums: Checksums = {}
            for index, (source, product) in enumerate(products):
                with near(source, cluster):
                    part = urls.join(url, str(index)) if len(products) > 1 else url
                    tiled, written = ingest(product, part, tile, self.setting.running.keep_tiles)
                scenes.append(assemble(tiled, tile))
                checksums |= written
            return self._run(scenes, notify), checksums

        times = [product.attrs.get("datetime") for _, product in products]
        places = [(str(p.grid.crs), *p.grid.affine[:6], *p.grid.shape) for _, p in products]
        return Planned(scene, with_image, build, digest_of(times, places) if all(times) else "")

    def _open(self, cluster: Cluster) -> list[tuple[Source, Product]]:
        if len(self.sources) == 1:
            return [(self.sources[0], self.setting.open(self.sources[0], cluster))]
        products = []
        for source in self.sources:
            try:
                products.append((source, self.setting.open(source, cluster)))
            except OutsideBoxError:
                continue
            except InputError as error:
                raise InputError(f"{source.name}: {error}") from error
        if not products:
            raise OutsideBoxError(f"every scene lies outside {OPTION.bbox}")
        return products

    def _run(self, scenes: list[Scene], notify: Notify | None) -> Scene:
        steps, at = self.setting.steps, self.setting.recipe.combines_at
        scene = scenes[0]
        if at is not None:
            scene = steps[at].combine([through(part, steps[:at], notify) for part in scenes])
        scene = through(scene, steps[at:], notify)
        box = self.setting.running.bbox
        if box is not None and any("bbox" in part.attrs for part in scenes):
            scene = crop_scene(scene, box)
        return scene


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
