"""Short names for the public archives, each of which sets an address, a collection and access."""

import importlib.util
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from thermotile.errors import OPTION, UsageError
from thermotile.files.outputs import Path
from thermotile.readers.stac_options import StacOptions
from thermotile_store.stores import INPUT_PREFIX

_CMR = "https://cmr.earthdata.nasa.gov/stac/LPCLOUD"
_USGS_BUCKET = "https://s3.us-west-2.amazonaws.com"
_EARTHDATA = "Nobody pays. NASA asks for an Earthdata token, in EARTHDATA_TOKEN."
_AWS = "You pay AWS for the requests, and for the bytes unless the run is in us-west-2."


@dataclass(frozen=True)
class Provider:
    url: str
    """The STAC API. `THERMOTILE_<NAME>_URL` replaces it, for a mirror."""
    collection: str
    payer: str
    sign: str | None = None
    requester_pays: bool = False


PROVIDERS = {
    "planetary-computer": Provider(
        "https://planetarycomputer.microsoft.com/api/stac/v1",
        "landsat-c2-l2",
        "Nobody pays, and no account is needed.",
        sign="planetary_computer:sign",
    ),
    "earth-search": Provider(
        "https://earth-search.aws.element84.com/v1", "landsat-c2-l2", _AWS, requester_pays=True
    ),
    "usgs": Provider(
        "https://landsatlook.usgs.gov/stac-server", "landsat-c2l2-st", _AWS, requester_pays=True
    ),
    "cmr-aster": Provider(_CMR, "AST_L1T_004", _EARTHDATA),
    "cmr-ecostress": Provider(_CMR, "ECO_L2T_LSTE_002", _EARTHDATA),
}


def with_provider(
    inputs: Sequence[Path], reading: dict[str, Any]
) -> tuple[list[Path], dict[str, Any], Provider | None]:
    """Replace a provider's name by its address, and add its defaults to the reading options.

    A file or folder of the same name is taken as that file or folder.
    """
    names = [name for name in inputs if _key(name) in PROVIDERS and not os.path.exists(name)]
    if not names:
        return list(inputs), reading, None
    name = _key(names[0])
    if len(inputs) > 1:
        raise UsageError(f"{name} sets options for the whole run, so give it as the only input")
    if not (reading.get("aoi") or reading.get("bbox")):
        raise UsageError(f"{name} holds the whole Earth; give {OPTION.aoi} or {OPTION.bbox}")
    provider = PROVIDERS[name]
    defaults = {"collection": provider.collection, "sign": provider.sign}
    if provider.requester_pays and f"{INPUT_PREFIX}AWS_ENDPOINT_URL" not in os.environ:
        defaults["input_endpoint"] = _USGS_BUCKET
    if provider.sign and "sign" not in reading:
        module = provider.sign.partition(":")[0]
        if importlib.util.find_spec(module) is None:
            raise UsageError(
                f"{name} needs a package for signing: pip install 'thermotile[{name}]'"
            )
    url = os.environ.get(f"THERMOTILE_{name.upper().replace('-', '_')}_URL", provider.url)
    return [url], {**defaults, **reading}, provider


def lacks_consent(provider: Provider | None, options: StacOptions) -> bool:
    """Tell whether reading the assets would cost money that the user has not agreed to."""
    return provider is not None and provider.requester_pays and not options.requester_pays


def _key(name: Path) -> str:
    return name.lower().replace("_", "-") if isinstance(name, str) else ""
