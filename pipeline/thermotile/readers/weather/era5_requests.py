"""Work out which ERA5 data some scenes need, and ask the Copernicus Climate Data Store for it."""

import hashlib
import json
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from thermotile.errors import InputError, UsageError
from thermotile_store import urls

Kind = Literal["pressure-levels", "single-levels"]
Area = tuple[int, int, int, int]
"""North, west, south and east, in degrees. Across the antimeridian, east is over 180."""

_LEVELS = (1, 2, 3, 5, 7, 10, 20, 30, 50, 70, *range(100, 250, 25), *range(250, 750, 50))
_CONTENTS: dict[Kind, dict[str, list[str]]] = {
    "pressure-levels": {
        "variable": ["geopotential", "specific_humidity", "temperature"],
        "pressure_level": [str(hpa) for hpa in (*_LEVELS, *range(750, 1001, 25))],
    },
    "single-levels": {"variable": ["2m_temperature", "geopotential", "total_column_water_vapour"]},
}


class Request(NamedTuple):
    dataset: str
    request: dict[str, Any]
    target: str
    """A file name that differs wherever the request does."""


def area_around(latitude: np.ndarray, longitude: np.ndarray) -> Area:
    """Bound some places by whole degrees, so that the scenes of a series share one area."""
    ordered = np.sort((longitude.ravel() + 180) % 360 - 180)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    west = ordered[(gaps.argmax() + 1) % len(ordered)]
    east = west + 360 - gaps.max()
    west, east = (west, east) if gaps.max() > 30 else (-180, 180)
    return math.ceil(latitude.max()), math.floor(west), math.floor(latitude.min()), math.ceil(east)


def plan_requests(scenes: Iterable[tuple[datetime, Area]], kind: Kind) -> list[Request]:
    """Ask for the hours before and after each scene, in as few requests as waste no data.

    The store sends every hour of a request on each of its days, so a request holds the days of one
    month and area that need the same hours.
    """
    hours: dict[tuple[Area, int, int, int], set[int]] = defaultdict(set)
    for time, area in scenes:
        for moment in (time, time + timedelta(hours=1)):
            hours[area, moment.year, moment.month, moment.day].add(moment.hour)
    days: dict[tuple[Area, int, int, tuple[int, ...]], list[int]] = defaultdict(list)
    for (area, year, month, day), own in sorted(hours.items()):
        days[area, year, month, tuple(sorted(own))].append(day)
    requests = []
    for (area, year, month, times), own_days in days.items():
        request = {
            "product_type": ["reanalysis"],
            **_CONTENTS[kind],
            "year": [str(year)],
            "month": [f"{month:02}"],
            "day": [f"{day:02}" for day in own_days],
            "time": [f"{hour:02}:00" for hour in times],
            "area": list(area),
            "data_format": "netcdf",
            "download_format": "unarchived",
        }
        digest = hashlib.sha256(json.dumps(request).encode()).hexdigest()[:8]
        name = f"era5-{kind}-{year}-{month:02}-{digest}.nc"
        requests.append(Request(f"reanalysis-era5-{kind}", request, name))
    return requests


def connect() -> Any:
    """Make a client of the store, with the address and key that the user has set up."""
    try:
        import cdsapi
    except ImportError:
        raise UsageError("to send requests, run `pip install 'thermotile[era5]'`") from None
    try:
        return cdsapi.Client(quiet=True, retry_max=5)
    except Exception as error:  # cdsapi has no class of errors.
        raise UsageError(
            f"the Climate Data Store cannot be used ({error!s:.200}); put its address and your "
            "key in ~/.cdsapirc, or in CDSAPI_URL and CDSAPI_KEY"
        ) from None


def download(client: Any, request: Request, url: str) -> None:
    """Send a request, wait for it, and write the file at `url` only when it is whole."""
    with tempfile.TemporaryDirectory(prefix="thermotile-") as folder:
        file = Path(folder, request.target)
        try:
            client.retrieve(request.dataset, request.request, str(file))
        except Exception as error:
            raise InputError(f"{request.target} was not sent: {error!s:.400}") from None
        urls.move_in(file, url)
