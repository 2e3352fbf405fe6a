"""Search a catalog from Python."""

import os
from typing import Any

from pystac import ItemCollection

from thermotile.analysis.options import SearchOptions
from thermotile.analysis.query import query_of
from thermotile.errors import InputError, UsageError
from thermotile.files.outputs import Path
from thermotile.options.declare import validated
from thermotile_store.stac import search as index
from thermotile_store.stac.catalog import CatalogError
from thermotile_store.stac.filters import QueryError


def search(catalog: Path, **options: Any) -> ItemCollection:
    """Find a catalog's items by place, time and properties, with no server.

    Parameters
    ----------
    catalog
        Path or URL of a catalog that earlier runs wrote.

    Returns
    -------
    pystac.ItemCollection
        The items that match, oldest first. Their assets have absolute addresses.
    """
    asked = validated(SearchOptions, options)
    try:
        items = index.search(os.fspath(catalog), **query_of(asked))
    except QueryError as error:
        raise UsageError(str(error)) from None
    except CatalogError as error:
        raise InputError(str(error)) from None
    return ItemCollection(items, clone_items=False)
