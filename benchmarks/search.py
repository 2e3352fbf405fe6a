"""A large catalog: searching it, and adding a night's scenes to it and to pgstac.

Each of its items is a real result's, with a synthetic place and time.
"""

import json
import shutil
from pathlib import Path

from benchmarks.archive import dated_copies
from benchmarks.measure import command, print_table, scratch, seconds
from benchmarks.scenes import landsat
from deploy.services import Database
from tests.support.items import random_items
from tests.support.services import server_folder
from thermotile_store.stac import derived
from thermotile_store.stac.catalog import item_url, read_items

COUNT = 100_000
QUERY = "--bbox", "0,35,20,55", "--datetime", "2010/2019", "--filter", "thermotile:lst_mean > 300"


def fill(root, real=None):
    """Write the items, with all the fields of a `real` one if it is given."""
    for item in random_items(COUNT):
        if real is not None:
            own = {key: item[key] for key in ("id", "geometry", "bbox")}
            item = real | own | {"properties": real["properties"] | item["properties"]}
        Path(item_url(str(root), item["id"])).write_text(json.dumps(item))


def main():
    with scratch() as folder:
        scenes = sorted(dated_copies(landsat((600, 600)), folder / "scenes", 11).iterdir())
        command("run", scenes[0], "--out", large := folder / "large")
        alone = command("run", *scenes[1:], "--out", folder / "small")[0]
        (real,) = read_items(str(large))
        fill(large, real)
        indexing = seconds(lambda: derived.update(str(large)))
        joining = command("run", *scenes[1:], "--out", large)[0] - alone
        table, whole = (
            min(command("search", large, *QUERY, *form)[0] for _ in range(3))
            for form in ((), ("--json",))
        )
        # pgstac is filled with short items, which load several times as fast.
        (short := folder / "short/items").mkdir(parents=True)
        fill(short.parent)
        shutil.copy(large / "collection.json", short.parent)
        with server_folder() as own, Database(own) as database:
            command("publish", short.parent, "--pgstac", database.dsn)
            shutil.copytree(folder / "small/items", short, dirs_exist_ok=True)
            publishing = command("publish", short.parent, "--pgstac", database.dsn)[0]
    rows = {
        "Write the index anew": indexing,
        "Add ten scenes, beyond their own processing": joining,
        "Publish those ten to pgstac": publishing,
        "Search by box, time and CQL2": table,
        "The same with `--json`": whole,
    }
    print_table(f"{COUNT:,} items", ["", "Seconds"], [[k, f"{v:.3g}"] for k, v in rows.items()])
