import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from thermotile.analysis.options import SearchOptions
from thermotile.analysis.query import query_of
from thermotile.cli.common import Catalog, Json, say
from thermotile.cli.flags import Flags
from thermotile.errors import UsageError
from thermotile.options.declare import validated

if TYPE_CHECKING:
    from thermotile_store.stac.search import Matches

_FIGURES = {
    "valid": ("thermotile:valid_share", "{:.0%}"),
    "cloud": ("eo:cloud_cover", "{:.0f}%"),
    "mean LST": ("thermotile:lst_mean", "{:.1f} K"),
}


def command(
    url: Catalog,
    query: dict[str, Any] = Flags(SearchOptions),
    json: Json = False,
) -> None:
    """Find a catalog's items by place, time and properties, with no server."""
    from thermotile_store.stac.filters import QueryError
    from thermotile_store.stac.search import matching

    try:
        with matching(url, **query_of(validated(SearchOptions, query))) as matches:
            if json:
                _print_features(matches.items(), len(matches))
            else:
                _print_table(matches)
    except QueryError as error:
        raise UsageError(str(error)) from None
    except BrokenPipeError:  # such as to `head`
        sys.stdout = None


def _print_features(items: Iterable[dict[str, Any]], count: int) -> None:
    """A FeatureCollection, an item a line, so that no more than one is held."""
    print(f'{{"type": "FeatureCollection", "numberReturned": {count}, "features": [')
    for number, item in enumerate(items, 1):
        print(json.dumps(item, allow_nan=False), end=",\n" if number < count else "\n")
    print("]}")


def _print_table(matches: "Matches") -> None:
    times = matches.column("datetime").cast("timestamp[s]", safe=False).cast("string")
    columns = {
        "id": matches.column("id").to_pylist(),
        "time (UTC)": [time or "-" for time in times.to_pylist()],
        "platform": [name or "-" for name in matches.column("platform").to_pylist()],
    }
    for title, (name, style) in _FIGURES.items():
        values = matches.column(name).to_pylist()
        columns[title] = ["-" if value is None else style.format(value) for value in values]
    line = "  ".join(
        f"{{:{'>' if title in _FIGURES else '<'}{max(map(len, [title, *cells]))}}}"
        for title, cells in columns.items()
    )
    if len(matches):
        print(
            "\n".join(line.format(*row) for row in [columns, *zip(*columns.values(), strict=True)])
        )
    say(f"{len(matches):,} of {matches.index.metadata.num_rows:,} items")
