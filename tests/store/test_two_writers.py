"""One run may replace the index of a remote catalog while another reads it."""

import pytest

from tests.support.items import make_item, random_items
from thermotile.runner.maintenance import update_catalog
from thermotile_store.stac import audit, catalog, derived, index
from thermotile_store.stac.search import Matches, matching, search

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("services")]


@pytest.fixture(params=[2**23, 0], ids=["fetched whole", "read in parts"])
def root(s3, request, monkeypatch):
    monkeypatch.setattr(index, "_FETCHED_WHOLE_BYTES", request.param)
    for item in random_items(3):
        catalog.write_item(s3, item)
    derived.update(s3)
    return s3


@pytest.fixture
def interrupt(root, monkeypatch):
    """Let another run add an item, just after the index has been opened for the nth time."""

    def at(opening):
        opened, start = [], Matches.__init__

        def start_and_interrupt(self, *arguments):
            start(self, *arguments)
            opened.append(self)
            if len(opened) == opening:
                catalog.write_item(root, make_item("other"))
                derived.update(root)

        monkeypatch.setattr(Matches, "__init__", start_and_interrupt)

    return at


@pytest.mark.parametrize("opening", [1, 2])
def test_an_update_goes_on_and_lists_both_runs_items(root, interrupt, opening):
    catalog.write_item(root, make_item("own"))
    interrupt(opening)
    update_catalog(root)
    assert {"own", "other"} < {item["id"] for item in search(root)}
    assert not audit.catalog_problems(root)


def test_a_search_gives_the_items_of_one_version(root, interrupt):
    interrupt(1)
    assert len(search(root)) == (3 if index._FETCHED_WHOLE_BYTES else 4)


@pytest.mark.parametrize("root", [0], indirect=True)
def test_a_search_that_streams_says_what_happened(root, interrupt):
    interrupt(1)
    with pytest.raises(catalog.CatalogError, match="a run replaced"), matching(root) as matches:
        list(matches.items())
