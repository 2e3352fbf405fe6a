"""Indexing and searching many items, each a real result's with a synthetic place and time."""

from benchmarks.measure import command, data, print_table, scratch, seconds
from tests.support.items import random_items
from thermotile_store.stac.catalog import read_items
from thermotile_store.stac.index import write_index

COUNT = 100_000
QUERY = "--bbox", "0,35,20,55", "--datetime", "2010/2019", "--filter", "thermotile:lst_mean > 300"


def main():
    with scratch() as folder:
        command("run", data() / "landsat/l8-l1-c2-lisbon", "--out", folder)
        (real,) = read_items(str(folder))
        items = (
            made | real | {key: made[key] for key in ("id", "geometry", "bbox")}
            | {"properties": real["properties"] | made["properties"]}
            for made in random_items(COUNT)
        )  # fmt: skip
        indexing = seconds(lambda: write_index(str(folder), items))
        table, whole = (
            min(command("search", folder, *QUERY, *form)[0] for _ in range(3))
            for form in ((), ("--json",))
        )
    header = ["Items", "Seconds to index", "To search", "With `--json`"]
    print_table(
        "Search", header, [[f"{COUNT:,}", f"{indexing:.0f}", f"{table:.2f}", f"{whole:.2f}"]]
    )
