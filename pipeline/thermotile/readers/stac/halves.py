"""Join the reflectance item and the temperature item, as which USGS lists one Landsat product."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from thermotile.readers.product import Source
from thermotile_store import urls


def digest(*parts: Any) -> str:
    """Make a stamp. Signatures are left out: a new one does not make a new scene."""
    return hashlib.sha256(urls.redact(json.dumps(parts, sort_keys=True)).encode()).hexdigest()[:24]


def joined(sources: Iterable[Source]) -> Iterator[Source]:
    """Give the sources, with the two items of each Landsat product made one."""
    waiting: dict[str, Source] = {}
    whole: set[tuple[str, str]] = set()
    for source in sources:
        if source.format != "stac":
            yield source
        elif (half := _half(source)) is None:
            if (source.name, source.stamp) not in whole:
                whole.add((source.name, source.stamp))
                yield source
        elif (other := waiting.setdefault(source.name, source)) and _half(other) != half:
            del waiting[source.name]
            both = _join(*((source, other) if half == "SR" else (other, source)))
            if (both.name, both.stamp) not in whole:
                whole.add((both.name, both.stamp))
                yield both
    yield from waiting.values()


def _half(source: Source) -> str | None:
    if source.details.get("kind") != "landsat" or "_L2SP_" not in source.name:
        return None
    kinds = {key[:2] for key in source.details["assets"]} & {"SR", "ST"}
    return kinds.pop() if len(kinds) == 1 else None


def _join(reflectance: Source, temperature: Source) -> Source:
    assets = temperature.details["assets"] | reflectance.details["assets"]
    stamp = digest(reflectance.stamp, temperature.stamp)
    return replace(reflectance, stamp=stamp, details={**reflectance.details, "assets": assets})
