"""New items join a catalog without the others being read."""

import json

import pyarrow.parquet as pq
import pytest

from tests.support.items import make_item, random_items
from thermotile.runner.resume import Ledger
from thermotile_store.stac import audit, catalog, derived
from thermotile_store.stac.search import search


@pytest.fixture
def root(tmp_path):
    for item in random_items(250):
        catalog.write_item(str(tmp_path), item)
    derived.update(str(tmp_path))
    return str(tmp_path)


@pytest.fixture
def reads(monkeypatch):
    """The ids of the items whose files are read."""
    ids, read_item = [], catalog.read_item
    monkeypatch.setattr(catalog, "read_item", lambda root, i: ids.append(i) or read_item(root, i))
    return ids


def as_if_rebuilt(root):
    """Check that the derived files say what they would if they were written anew."""
    found, collection = search(root), catalog.read_json(f"{root}/collection.json")
    assert not audit.catalog_problems(root)
    derived.update(root, anew=True)
    assert (found, collection) == (search(root), catalog.read_json(f"{root}/collection.json"))


def test_only_new_items_are_read(root, reads):
    for night, time in enumerate(
        ["2030-01-01T00:00:00Z", "1990-01-01T00:00:00Z", "2010-01-01T00:00:00Z"]
    ):
        catalog.write_item(
            root, make_item(f"night-{night}", (0, 80), time, lst_mean=400, valid_share=None)
        )
        Ledger(root)
        derived.update(root)
    assert reads == [f"night-{night}" for night in (0, 0, 1, 1, 2, 2)]
    hot = search(root, filter="thermotile:lst_mean > 399")
    assert [item["id"] for item in hot] == ["night-1", "night-2", "night-0"]
    assert search(root, limit=1)[0]["id"] == "night-1"
    table = pq.read_table(f"{root}/index.parquet")
    assert table.num_rows == 253 and json.loads(table.schema.metadata[b"geo"])
    assert table["assets"][-1].as_py()["lst"]["href"] == "./data/night-2/1/lst.tif"
    as_if_rebuilt(root)


def test_another_reader_takes_an_appended_index(root):
    import stac_geoparquet

    catalog.write_item(root, make_item("new"))
    derived.update(root)
    assert pq.ParquetFile(f"{root}/index.parquet").num_row_groups == 2
    found = stac_geoparquet.arrow.stac_table_to_items(pq.read_table(f"{root}/index.parquet"))
    assert [item["id"] for item in found][-1] == "new"


@pytest.mark.parametrize("change", ["replaced", "removed", "new property", "other type"])
def test_what_cannot_be_appended_is_indexed_anew(root, tmp_path, change):
    if change == "removed":
        (tmp_path / "items/scene-000007.json").unlink()
    else:
        name = "scene-000007" if change == "replaced" else "new"
        extra = {"new property": {"shade_mean": 0.5}, "other type": {"valid_share": "all"}}
        catalog.write_item(root, make_item(name, (0, 80), **extra.get(change, {})))
    derived.update(root)
    assert len(search(root, bbox=(-1, 79, 1, 81))) == (change != "removed")
    if change == "new property":
        assert len(search(root, filter="thermotile:shade_mean > 0")) == 1
    as_if_rebuilt(root)
