"""A second image that a step works with, such as a reference or a panchromatic band."""

from itertools import islice

from thermotile.errors import InputError
from thermotile.readers.assemble import assemble, without_extras
from thermotile.readers.discover import discover, open_product
from thermotile.readers.options import ReadOptions
from thermotile.scene import Scene
from thermotile_store import urls


def open_companion(url: str, option: str, tile: int) -> Scene:
    """Open the one scene at `url`, in any input format. `option` names it in errors."""
    options = ReadOptions()
    try:
        sources = list(islice(discover([url], options), 2))
        if len(sources) != 1:
            held = "several scenes; name a file of one" if sources else "no scene"
            raise InputError(f"{urls.redact(url)} holds {held}")
        return assemble(without_extras(open_product(sources[0], options), {"pan"}), tile)
    except InputError as error:
        raise InputError(f"{option}: {error}") from error
