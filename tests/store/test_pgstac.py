import json
import uuid

import psycopg
import pystac_client
import pytest

from tests.support.items import make_item, random_items
from thermotile_store.stac import catalog, derived
from thermotile_store.stac.search import search

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("services")]


def write_catalog(folder, items):
    for item in items:
        catalog.write_item(str(folder), item)
    derived.update(str(folder))
    return folder


@pytest.fixture
def name():
    return uuid.uuid4().hex


@pytest.fixture
def publish(cli, database, name):
    def run(folder):
        result = cli("publish", folder, "--pgstac", database.dsn, "--collection", name, "--json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return run


def served(api, name, **query):
    found = pystac_client.Client.open(api.url).search(collections=[name], limit=25, **query)
    return sorted(found.items_as_dicts(), key=lambda item: item["id"])


def test_the_api_and_the_index_give_the_same_answers(publish, api, name, tmp_path):
    assert publish(write_catalog(tmp_path, random_items(80)))["items"] == 80
    for query in (
        {},
        {"bbox": [-60, -40, 100, 50]},
        {"datetime": "2005-03/2014"},
        {"filter": "thermotile:lst_mean > 99 AND thermotile:valid_share >= 0.5"},
        {"filter": "NOT thermotile:lst_mean < 295 AND platform <> 'landsat-7'"},
    ):
        expected = sorted(search(str(tmp_path), **query), key=lambda item: item["id"])
        assert expected
        for key in ("id", "assets", "properties"):
            assert [i[key] for i in served(api, name, **query)] == [i[key] for i in expected]
    queryables = pystac_client.Client.open(api.url).get_collection(name).get_queryables()
    assert queryables["properties"]["thermotile:lst_mean"]["type"] == "number"


def test_publishing_again_keeps_the_operators_licence(publish, database, api, name, tmp_path):
    publish(write_catalog(tmp_path, [make_item("a")]))
    with psycopg.connect(database.dsn) as connection:
        connection.execute(
            "UPDATE pgstac.collections SET content = content || %s WHERE id = %s",
            [json.dumps({"license": "CC0-1.0"}), name],
        )
    publish(write_catalog(tmp_path, [make_item("b", (20, 60))]))
    collection = pystac_client.Client.open(api.url).get_collection(name)
    assert (collection.license, collection.extent.spatial.bboxes) == ("CC0-1.0", [[9, 49, 21, 61]])


def test_publishing_again_updates_and_never_duplicates(publish, api, name, tmp_path):
    publish(write_catalog(tmp_path, [make_item("a", lst_mean=290.0), make_item("b")]))
    first = served(api, name)
    publish(tmp_path)
    assert served(api, name) == first
    publish(write_catalog(tmp_path, [make_item("a", time="2001-01-01T00:00:00Z", lst_mean=300.0)]))
    means = [item["properties"].get("thermotile:lst_mean") for item in served(api, name)]
    assert means == [300.0, None]


def test_two_catalogs_share_a_collection(publish, api, name, tmp_path):
    publish(write_catalog(tmp_path / "1", [make_item("a", (0, 0), "2001-01-01T00:00:00Z")]))
    publish(write_catalog(tmp_path / "2", [make_item("b", (20, 10))]))
    extent = pystac_client.Client.open(api.url).get_collection(name).extent.to_dict()
    assert extent["spatial"]["bbox"] == [[-1, -1, 21, 11]]
    assert extent["temporal"]["interval"] == [["2001-01-01T00:00:00Z", "2020-06-01T10:00:00Z"]]


def test_text_stays_text_and_placeless_items_are_named(publish, api, name, tmp_path):
    text = 'it\'s "so"; \\n\\\\ \t %s'
    items = [make_item("a", **{"note's": text}), make_item("nowhere", None)]
    assert list(publish(write_catalog(tmp_path, items))["skipped"]) == ["nowhere"]
    (item,) = served(api, name)
    assert item["properties"]["thermotile:note's"] == text


def test_an_empty_database_gets_the_schema(cli, database, tmp_path):
    import psycopg

    with psycopg.connect(database.dsn, autocommit=True) as connection:
        connection.execute("CREATE DATABASE fresh")
    dsn = database.dsn.removesuffix(database.name) + "fresh"
    assert cli("publish", write_catalog(tmp_path, [make_item("a")]), "--pgstac", dsn).exit_code == 0
    with psycopg.connect(dsn) as connection:
        assert connection.execute("SELECT id FROM pgstac.items").fetchall() == [("a",)]


@pytest.mark.parametrize(
    ("dsn", "status"),
    [
        ("postgresql://thermotile:hunter2@127.0.0.1:{port}/postgres", 1),
        ("host=127.0.0.1 port={port} user=thermotile password=hunter2", 1),
        ("postgresql://thermotile:hunter2%zz@127.0.0.1:{port}/postgres", 2),
        ("postgresql://thermotile:x@hunter2@127.0.0.1:{port}/postgres", 2),
        ("postgresql://thermotile:hunter2/x@127.0.0.1:{port}/postgres", 2),
        ("thermotile:hunter2@127.0.0.1:{port}", 2),
    ],
)
def test_no_error_shows_the_password(cli, database, tmp_path, dsn, status):
    write_catalog(tmp_path, [make_item("a")])
    result = cli("publish", tmp_path, "--pgstac", dsn.format(port=database.port))
    assert result.exit_code == status
    assert result.stderr.startswith("error: ")
    assert "hunter2" not in result.output
