from typing import Any

from thermotile.analysis.options import Selection
from thermotile.analysis.viewer.options import ViewOptions
from thermotile.cli.common import Catalog, say
from thermotile.cli.flags import Flags


def command(
    catalog: Catalog,
    options: dict[str, Any] = Flags(ViewOptions),
    choosing: dict[str, Any] = Flags(
        Selection, only=("datetime", "filter", "months", "time_of_day")
    ),
) -> None:
    """Show a catalog on an interactive map in the browser. It works offline."""
    from thermotile.analysis.viewer.run import Viewer

    viewer = Viewer(catalog, **options, **choosing)
    for note in viewer.notes:
        say(f"warning: {note}")
    print(viewer.url, flush=True)
    say("Open this address in a browser on this computer. Ctrl+C stops the viewer.")
    viewer.serve()
