"""Options of `view`."""

from typing import ClassVar

from thermotile.analysis.maps.options import ContentOptions
from thermotile.options.declare import option


class ViewOptions(ContentOptions):
    section: ClassVar[str] = "Viewer"

    port: int | None = option(
        None, "Port on 127.0.0.1 to serve at. By default it is any free one.", ge=0, le=65535
    )
    open: bool = option(False, "Open the map in the default browser.")
