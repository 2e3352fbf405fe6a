from typing import Annotated, Any

import typer

from thermotile.analysis.maps.options import MapOptions
from thermotile.analysis.options import Selection
from thermotile.cli.common import say
from thermotile.cli.flags import Flags

_CHOOSING = [name for name in Selection.model_fields if name != "layers"]


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="CATALOG", help="A catalog, one of its items, or a table that zonal wrote."
        ),
    ],
    out: Annotated[
        str,
        typer.Option(
            metavar="FILE", help="The .png, .pdf or .svg to write, or a .tif with a QGIS style."
        ),
    ],
    options: dict[str, Any] = Flags(MapOptions),
    choosing: dict[str, Any] = Flags(Selection, only=_CHOOSING),
) -> None:
    """Draw a finished map of a scene, a composite or a zonal result, or export one for a GIS."""
    from thermotile.analysis.maps.run import write_map

    written = write_map(source, out, **options, **choosing)
    for note in written.notes:
        say(f"warning: {note}")
    say(f"Wrote {' and '.join(written.files)}")
