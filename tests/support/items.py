"""Synthetic result items, with no files behind them."""

import random
from datetime import UTC, datetime, timedelta


def make_item(name, centre=(10, 50), time="2020-06-01T10:00:00Z", radius=1.0, **properties):
    """An item whose footprint is a diamond, so that it fills half of its box.

    Properties are given less the prefix `thermotile:`.
    """
    item = {
        "type": "Feature",
        "stac_version": "1.1.0",
        "id": name,
        "collection": "thermotile",
        "geometry": None,
        "properties": {"datetime": time, **{f"thermotile:{k}": v for k, v in properties.items()}},
        "assets": {
            "lst": {"href": f"../data/{name}/1/lst.tif", "roles": ["data"]},
            "zarr": {"href": f"../data/{name}/1/layers.zarr"},
        },
        "links": [],
    }
    if centre:
        x, y = centre
        ring = [[x - radius, y], [x, y - radius], [x + radius, y], [x, y + radius], [x - radius, y]]
        item["geometry"] = {"type": "Polygon", "coordinates": [ring]}
        item["bbox"] = [x - radius, y - radius, x + radius, y + radius]
    return item


def random_items(count, seed=0):
    """Scattered over the world and the years 2000 to 2024. One in ten has no LST."""
    rng = random.Random(seed)
    for number in range(count):
        time = datetime(2000, 1, 1, tzinfo=UTC) + timedelta(seconds=rng.randrange(25 * 31_536_000))
        item = make_item(
            f"scene-{number:06}",
            (rng.uniform(-178, 178), rng.uniform(-70, 70)),
            f"{time:%Y-%m-%dT%H:%M:%SZ}",
            valid_share=round(rng.random(), 6),
            **({"lst_mean": round(rng.gauss(295, 12), 3)} if rng.random() > 0.1 else {}),
        )
        item["properties"]["platform"] = f"landsat-{rng.choice('5789')}"
        yield item
