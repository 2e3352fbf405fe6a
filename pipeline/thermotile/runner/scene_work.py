"""The two halves of the work on one scene: planning it, and writing its result.

The same functions serve both ways of running. On a worker they compute the scene tile by tile. On
the client they hand its tiles to the cluster.
"""

import contextlib
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from thermotile.readers.gdal_filesystem import remembering_headers
from thermotile.readers.results import STORE
from thermotile.runner.chosen_assets import with_only
from thermotile.runner.cluster import Cluster
from thermotile.runner.dry_run import describe_plan
from thermotile.runner.jobs import Build, Job, Notify, with_unknowns_noted
from thermotile.runner.output.assets import INGESTED, Extras, write_assets
from thermotile.runner.output.stac_item import complete
from thermotile.tiling import scheduled_by
from thermotile_store import urls
from thermotile_store.stac import catalog


@dataclass(frozen=True)
class Plan:
    """What the client must know of a planned scene to give it an item."""

    id: str
    identity: str
    with_image: bool
    build: Build
    description: dict[str, Any] | None
    """For a dry run."""
    seconds: float


@dataclass(frozen=True)
class Order:
    """All that is needed to write one scene's result."""

    plan: Plan
    item_id: str
    out: str
    run_id: str
    lineage: catalog.Item
    extras: Extras
    keep_tiles: bool
    assets: Sequence[str] | None


@dataclass(frozen=True)
class Written:
    """A result whose files are all in place. Writing its item commits it."""

    item: bytes
    folder: str
    replaced: str | None
    """The folder of the result that the item now names, if there is one."""
    caveats: list[str]
    seconds: float


def plan_scene(job: Job, dry_run: bool, assets: Sequence[str] | None, cluster: Cluster) -> Plan:
    """Read the scene's metadata, and make every check that needs no pixel."""
    clock = time.perf_counter()
    with scheduled_by(cluster.scheduler), remembering_headers():
        planned = job.plan(cluster)
    scene, with_image = with_only(planned.scene, assets, planned.with_image)
    planned = replace(planned, scene=scene, with_image=with_image)
    description = describe_plan(planned) if dry_run else None
    wanted, seconds = catalog.safe_id(planned.scene.attrs["id"]), time.perf_counter() - clock
    return Plan(
        wanted, planned.identity[:16], planned.with_image, planned.build, description, seconds
    )


def write_scene(order: Order, cluster: Cluster, notify: Notify, disk: str | None = None) -> Written:
    """Compute the scene and write its files, into a new folder each time.

    If one process does all of it, its scratch files go to its own disk: under `disk` if given.
    """
    clock, attempt = time.perf_counter(), catalog.new_attempt(order.run_id)
    folder, scratch = (urls.join(order.out, top, order.item_id, attempt) for top in ("data", "tmp"))
    is_remote, is_alone = not urls.is_local(order.out), cluster.client is None
    with contextlib.ExitStack() as stack:
        stack.enter_context(scheduled_by(cluster.scheduler))
        stack.enter_context(remembering_headers())
        if is_alone and (disk or is_remote):
            scratch = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="thermotile-", dir=disk)
            )
        try:
            item = _write_files(order, notify, folder, scratch, is_alone)
        except BaseException as error:
            if not urls.is_transient(error):
                discard(folder, scratch)
            raise
        discard(scratch)
    before = catalog.read_item(order.out, order.item_id)
    replaced = before and catalog.data_folder(order.out, before)
    caveats = item["properties"]["thermotile:assumptions"]
    seconds = order.plan.seconds + time.perf_counter() - clock
    return Written(catalog.encode_item(item), folder, replaced or None, caveats, seconds)


def _write_files(
    order: Order, notify: Notify, folder: str, scratch: str, tidy: bool
) -> catalog.Item:
    tiles = urls.join(folder if order.keep_tiles else scratch, INGESTED)
    scene, ingested = order.plan.build(tiles, notify)
    scene, _ = with_only(scene, order.assets, order.plan.with_image)
    scene = with_unknowns_noted(scene).assign_attrs(id=order.item_id)
    scene.attrs.pop("source", None)
    notify("write")
    kept = ingested if order.keep_tiles else {}
    item, files = write_assets(
        scene, folder, order.plan.with_image, order.extras, kept, scratch, tidy
    )
    stores = {"zarr": STORE, **({"tiles": INGESTED} if kept else {})}
    return complete(item, ".." + folder.removeprefix(order.out), files, stores, order.lineage)


def discard(*folders: str) -> None:
    """Remove folders. What cannot be removed now is left for `verify` to clean."""
    for folder in folders:
        with contextlib.suppress(Exception):
            catalog.discard(folder)
