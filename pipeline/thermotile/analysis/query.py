"""Turn the options of a search into the arguments of the index. Quick to import."""

from typing import Any

from thermotile.analysis.options import SearchOptions


def query_of(options: SearchOptions) -> dict[str, Any]:
    query = options.model_dump(include={"bbox", "datetime", "filter", "limit"})
    if options.aoi:
        from thermotile.readers.area import area_of  # slow to import

        area = area_of(options)
        assert area is not None
        query |= {"bbox": area.box, "outline": area.shape}
    return query
