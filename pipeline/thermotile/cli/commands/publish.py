import re
from dataclasses import asdict
from typing import Annotated

import typer

from thermotile.cli.common import Catalog, Json, option, print_json, say
from thermotile.errors import UsageError

_DSN_HELP = "postgresql://USER@HOST/DATABASE. PGPASSWORD and the like fill in what is left out."


def command(
    url: Catalog,
    pgstac: Annotated[str, typer.Option(metavar="DSN", help=_DSN_HELP)],
    collection: Annotated[
        str | None, option("The collection's id in the API. Default: thermotile.", "ID")
    ] = None,
    json: Json = False,
) -> None:
    """Add a catalog's items to a pgstac database, or bring them up to date."""
    try:
        from thermotile_store.stac.pgstac import parse_dsn, publish
    except ModuleNotFoundError as error:
        raise UsageError(f"publish needs {error.name}: pip install 'thermotile[pgstac]'") from None

    try:
        parse_dsn(pgstac)
    except ValueError as error:
        raise UsageError(f"--pgstac is {error}") from None
    if collection is not None and not re.fullmatch(r"\w[\w.-]*", collection):
        raise UsageError(f"--collection {collection!r}: use letters, digits, '.', '_' and '-'")
    result = publish(url, pgstac, collection)
    for item, reason in result.skipped.items():
        say(f"warning: {item} is not published: {reason}")
    if json:
        print_json(asdict(result))
    else:
        say(
            f"Published {result.items:,} items to the collection {result.collection}; "
            f"{result.loaded:,} were new or had changed"
        )
