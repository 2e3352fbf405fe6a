"""Start the viewer on this computer's loopback address."""

import contextlib
import importlib.util
import os
import socket
import threading
import webbrowser
from typing import Any

from thermotile.analysis.maps.dates import find_dates
from thermotile.analysis.options import Selection
from thermotile.analysis.viewer.options import ViewOptions
from thermotile.analysis.zonal.read_zones import read_zones
from thermotile.errors import OPTION, UsageError
from thermotile.files.outputs import Path
from thermotile.options.declare import take, validated
from thermotile.readers.area import area_of
from thermotile_store.stac.catalog import root_of

_LOOPBACK = "127.0.0.1"


class Viewer:
    """Reads a catalog's index and takes a port. `serve` then answers requests.

    Parameters
    ----------
    catalog
        Path or URL of a catalog that earlier runs wrote.
    options
        Those of `ViewOptions`, and those of `Selection` that choose items.
    """

    def __init__(self, catalog: Path, **options: Any) -> None:
        if not all(map(importlib.util.find_spec, ("titiler", "uvicorn", "xstatic"))):
            raise UsageError("the viewer needs more packages: pip install 'thermotile[view]'")
        import uvicorn

        from thermotile.analysis.viewer.answers import Viewed
        from thermotile.analysis.viewer.server import make_app

        selection = validated(Selection, take(options, Selection))
        self._asked = asked = validated(ViewOptions, options)
        root, area = root_of(os.fspath(catalog)), area_of(asked)
        dates, self.notes = find_dates(root, area, selection, asked.units)
        zones = (
            read_zones(asked.zones, asked.name_field, asked.zones_layer) if asked.zones else None
        )
        app = make_app(Viewed(root, dates, asked.layer, zones, area.box if area else None))
        self._server = uvicorn.Server(uvicorn.Config(app, log_level="warning", ws="none"))
        try:
            self._socket = socket.create_server((_LOOPBACK, asked.port or 0))
        except OSError as error:
            raise UsageError(
                f"port {asked.port} cannot be used ({os.strerror(error.errno or 0)}); leave "
                f"{OPTION.port} out to get a free one"
            ) from None
        self.url = f"http://{_LOOPBACK}:{self._socket.getsockname()[1]}/"

    def serve(self) -> None:
        """Answer requests until Ctrl+C or `stop`."""
        if self._asked.open:
            threading.Thread(target=webbrowser.open, args=[self.url], daemon=True).start()
        with self._socket, contextlib.suppress(KeyboardInterrupt):
            self._server.run([self._socket])

    def stop(self) -> None:
        self._server.should_exit = True
