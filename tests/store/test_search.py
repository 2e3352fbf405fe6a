import json
import random
import subprocess
import sys

import cql2
import pystac
import pytest
import shapely
import shapely.geometry

from tests.support.items import make_item, random_items
from thermotile_store.stac import catalog, derived, index
from thermotile_store.stac.search import search

ITEMS = list(random_items(400))


def ids(items):
    return sorted(item["id"] for item in items)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """An index of many row groups."""
    folder = str(tmp_path_factory.mktemp("world"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(index, "_GROUP_BYTES", 20_000)
        index.write_index(folder, ITEMS)
    return folder


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """A catalog of the cases at the edges."""
    fiji = make_item("fiji", time="2020-12-31T23:59:59.5Z", lst_mean=301.0, daytime=True)
    halves = shapely.box(179, -18, 180, -16) | shapely.box(-180, -18, -179, -16)
    fiji |= {"geometry": json.loads(shapely.to_geojson(halves)), "bbox": [179, -18, -179, -16]}
    fiji["properties"] |= {"instruments": ["oli", "tirs"], "title": "Nadí"}
    summer = make_item("summer", (0, 0), None, lst_mean=290.0)
    summer["properties"] |= {
        "start_datetime": "2019-06-01T00:00:00Z",
        "end_datetime": "2019-08-31T00:00:00Z",
    }
    nowhere = make_item("nowhere", None, "1970-01-01T00:00:00Z", time_known=False)
    folder = str(tmp_path_factory.mktemp("odd"))
    for item in (fiji, summer, nowhere):
        catalog.write_item(folder, item)
    derived.update(folder)
    return folder


def test_boxes_match_a_test_of_every_footprint(world):
    rng = random.Random(1)
    shapes = [shapely.geometry.shape(item["geometry"]) for item in ITEMS]
    for _ in range(25):
        west, east = rng.uniform(-180, 180), rng.uniform(-180, 180)
        south, north = sorted(rng.uniform(-80, 80) for _ in "sn")
        area = shapely.box(west, south, east, north)
        if west > east:
            area = shapely.box(-180, south, 180, north) - area
        expected = [
            item for item, shape in zip(ITEMS, shapes, strict=True) if shape.intersects(area)
        ]
        assert ids(search(world, bbox=(west, south, east, north))) == ids(expected)


@pytest.mark.parametrize(
    "text",
    [
        "thermotile:valid_share >= 0.5",
        "platform = 'landsat-8' OR platform = 'landsat-9' AND thermotile:valid_share < 0.3",
        "NOT (thermotile:valid_share BETWEEN 0.2 AND 0.9)",
        "platform IN ('landsat-5', 'landsat-7') AND id LIKE 'scene-0001%'",
        "100 * thermotile:valid_share - 5 > 160 / 2",
        "S_INTERSECTS(geometry, POLYGON((0 0, 90 0, 0 60, 0 0)))",
        "T_DURING(datetime, INTERVAL('2005-01-01T00:00:00Z', '2010-01-01T00:00:00Z'))",
        "T_BEFORE(datetime, TIMESTAMP('2003-01-01T00:00:00Z'))",
    ],
)
def test_filters_agree_with_the_cql2_librarys_own_matching(world, text):
    expression = cql2.parse_text(text)
    expected = ids(filter(expression.matches, ITEMS))
    assert 0 < len(expected) < len(ITEMS)
    assert ids(search(world, filter=text)) == expected
    assert ids(search(world, filter=json.dumps(expression.to_json()))) == expected


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({}, "fiji nowhere summer"),
        ({"bbox": "-180,-90,180,90"}, "fiji summer"),
        ({"bbox": "170,-20,-170,0"}, "fiji"),
        ({"bbox": "-179.5,-17,-179.4,-16.5"}, "fiji"),
        ({"bbox": "100,-20,120,0"}, ""),
        ({"bbox": "0.8,0.8,2,2"}, ""),  # in the item's box, outside its footprint
        ({"bbox": "0.1,0.1,0.1,0.1"}, "summer"),
        ({"datetime": "2020-12-31"}, "fiji"),
        ({"datetime": "2020"}, "fiji"),
        ({"datetime": "2019-07"}, "summer"),
        ({"datetime": "../2020-12-30"}, "summer"),
        ({"datetime": "2019-09-01/"}, "fiji"),
        ({"datetime": "2021-01-01T00:30:00+01:00/.."}, "fiji"),
        ({"datetime": "1970"}, ""),
        ({"filter": "NOT thermotile:lst_mean > 300"}, "summer"),
        ({"filter": "thermotile:lst_mean IS NULL"}, "nowhere"),
        ({"filter": "title NOT IN ('x')"}, "fiji"),
        ({"filter": '"properties.thermotile:lst_mean" IN (290, 1)'}, "summer"),
        ({"filter": "thermotile:daytime = true"}, "fiji"),
        ({"filter": "datetime = DATE('2020-12-31')"}, "fiji"),
        ({"filter": "datetime < '2021-01-01'"}, "fiji"),
        ({"filter": "T_INTERSECTS(datetime, INTERVAL('2020-01-01', '..'))"}, "fiji"),
        ({"filter": "A_CONTAINS(instruments, ('tirs'))"}, "fiji"),
        ({"filter": "ACCENTI(CASEI(title)) = 'nadi'"}, "fiji"),
        ({"filter": "S_DISJOINT(geometry, BBOX(170, -20, -170, 0))"}, "summer"),
        ({"filter": "S_INTERSECTS(geometry, BBOX(170, -20, 0, -170, 0, 9))"}, "fiji"),
        ({"filter": "thermotile:lst_mean % 2 = 1"}, "fiji"),
        ({"filter": "thermotile:lst_mean div 100 = 2"}, "summer"),
        ({"filter": "true", "limit": 2}, "nowhere summer"),
        ({"bbox": "50,50,51,51", "datetime": "1999", "filter": "thermotile:lst_mean > 0"}, ""),
    ],
)
def test_edges(odd, query, expected):
    assert ids(search(odd, **query)) == expected.split()


def test_json_is_a_feature_collection_with_absolute_addresses(cli, odd):
    result = cli("search", f"{odd}/catalog.json", "--bbox", "170,-20,-170,0", "--json")
    (item,) = pystac.ItemCollection.from_dict(json.loads(result.stdout))
    assert item.assets["lst"].href == f"{odd}/data/fiji/1/lst.tif"
    assert item.get_self_href() == f"{odd}/items/fiji.json"
    assert json.loads(cli("search", odd, "--datetime", "1999", "--json").stdout)["features"] == []


def test_the_installed_command_searches_without_pandas(odd):
    query = (
        "--bbox",
        "170,-20,-170,0",
        "--datetime",
        "2020",
        "--filter",
        "datetime > DATE('2019-01-01')",
    )
    line = [sys.executable, "-X", "importtime", "-m", "thermotile", "search", odd, *query, "--json"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert ids(json.loads(done.stdout)["features"]) == ["fiji"]
    assert "pandas.core" not in done.stderr


def test_the_table(cli, odd):
    result = cli("search", odd)
    assert result.stdout.splitlines()[-1].split() == [
        "fiji", "2020-12-31", "23:59:59", "-", "-", "-", "301.0", "K",
    ]  # fmt: skip
    assert "1970" not in result.stdout
    assert result.stderr == "3 of 3 items\n"


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--bbox", "1,2,3", "four numbers"),
        ("--bbox", "500000,4000000,510000,4010000", "not in degrees"),
        ("--bbox", "0,nan,1,1", "not in degrees"),
        ("--bbox", "0,5,1,1", "south above"),
        ("--datetime", "01/02/2020", "not a time"),
        ("--datetime", "2021/2020", "ends before"),
        ("--filter", "lst_mean > 300", "did you mean thermotile:lst_mean"),
        ("--filter", "thermotile:lst_mean >", "not CQL2"),
        ("--filter", "thermotile:lst_mean > 'hot'", "types"),
        ("--filter", "thermotile:lst_mean", "not a condition"),
        ("--filter", "datetime > 2020", "TIMESTAMP"),
        ("--filter", '{"op": ">"}', "cannot use"),
        ("--filter", "sqrt(thermotile:lst_mean) > 1", "'sqrt'"),
        ("--filter", "(" * 5000, "limit"),
        ("--limit", "-1", "negative"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_query_is_named(cli, odd, flag, value, message):
    result = cli("search", odd, flag, value, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_missing_damaged_or_empty_index(cli, tmp_path):
    assert "does not exist" in cli("search", tmp_path).stderr
    (tmp_path / "index.parquet").write_bytes(b"PAR1 and no more")
    result = cli("search", tmp_path)
    assert result.exit_code == 1
    assert "is damaged" in result.stderr
    index.write_index(str(tmp_path), [])
    assert search(str(tmp_path), "0,0,1,1", "2020", "thermotile:lst_mean > 1") == []
