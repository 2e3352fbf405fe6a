import json

import pyarrow.parquet as pq
import pytest
import stac_geoparquet.arrow
from hypothesis import given
from hypothesis import strategies as st

from tests.support.items import make_item, random_items
from thermotile_store.stac import index
from thermotile_store.stac.index import indexed_items, write_index
from thermotile_store.stac.search import search

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text(max_size=3),
    st.sampled_from(["2020-01-01T00:00:00Z", "2020-01-01T02:00:00.5+02:00"]),
)
keys = st.sampled_from(["a", "b", "id", "bbox", "created", "thermotile:steps"])
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner), max_leaves=4
)
records = st.dictionaries(keys, values, max_size=4)


@given(
    st.lists(st.tuples(records, records, st.booleans()), max_size=5), st.sampled_from([1, 10**6])
)
def test_items_of_any_mix_of_types_come_back_whole(tmp_path_factory, parts, batch_bytes):
    items = []
    for number, (properties, asset, placed) in enumerate(parts):
        item = make_item(f"i{number}", (1, 2) if placed else None)
        item["properties"] |= properties
        item["assets"]["lst"] |= asset
        items.append(item)
    folder = str(tmp_path_factory.mktemp("index"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(index, "_BATCH_BYTES", batch_bytes)
        patch.setattr(index, "_GROUP_BYTES", 1500)
        write_index(folder, iter(items))
    back = list(indexed_items(folder))
    assert back == items
    for one, other in zip(back, items, strict=True):  # == takes 1, 1.0 and True for the same
        assert json.dumps(one["properties"], sort_keys=True) == json.dumps(
            other["properties"], sort_keys=True
        )


def test_real_items_of_three_providers_share_one_index(data, tmp_path):
    found = [json.loads(path.read_text()) for path in data.glob("stac/*/*.json")]
    items = {item["id"]: item for item in found if "assets" in item}
    write_index(str(tmp_path), items.values())
    assert len(items) > 15
    assert {item["id"]: item for item in indexed_items(str(tmp_path))} == items


def test_other_programs_find_a_box_across_the_antimeridian(tmp_path):
    fiji = make_item("fiji", (179, -17)) | {"bbox": [179, -18, -179, -16]}
    write_index(str(tmp_path), [fiji])
    assert list(indexed_items(str(tmp_path))) == [fiji]
    (box,) = pq.read_table(tmp_path / "index.parquet")["bbox"].to_pylist()
    assert box["xmin"] <= -179.5 <= 179.5 <= box["xmax"]


def test_a_failed_write_leaves_the_old_index(tmp_path):
    def failing():
        yield make_item("new")
        raise OSError("the store is down")

    write_index(str(tmp_path), [make_item("old")])
    with pytest.raises(OSError):
        write_index(str(tmp_path), failing())
    assert [item["id"] for item in indexed_items(str(tmp_path))] == ["old"]


def test_the_reference_library_reads_our_index(tmp_path):
    items = {item["id"]: item for item in random_items(20)}
    write_index(str(tmp_path), items.values())
    table = pq.read_table(tmp_path / "index.parquet")
    theirs = list(stac_geoparquet.arrow.stac_table_to_items(table))
    assert len(theirs) == 20
    for item in theirs:
        ours = items[item["id"]]
        assert json.loads(json.dumps(item["geometry"])) == ours["geometry"]
        for name, asset in ours["assets"].items():
            found = item["assets"][name]
            assert found | {"href": ""} == asset | {"href": ""}
            meant = (tmp_path / "items" / asset["href"]).resolve()
            assert (tmp_path / found["href"]).resolve() == meant
        assert item["properties"]["platform"] == ours["properties"]["platform"]


def test_we_search_the_reference_librarys_index(tmp_path):
    items = [{**item, "links": [{"rel": "via", "href": "/a"}]} for item in random_items(50)]
    stac_geoparquet.arrow.parse_stac_items_to_parquet(items, output_path=tmp_path / "a.parquet")
    write_index(str(tmp_path), items)
    query = {
        "bbox": "-100,-50,100,50",
        "datetime": "2005/..",
        "filter": "thermotile:lst_mean > 290",
    }
    theirs = sorted(search(str(tmp_path / "a.parquet"), **query), key=lambda item: item["id"])
    assert theirs
    assert theirs == sorted(search(str(tmp_path), **query), key=lambda item: item["id"])
