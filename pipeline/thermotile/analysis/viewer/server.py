"""The viewer's web application: TiTiler for tiles, Leaflet for the map, and a few JSON answers.

No request holds a path or a URL. It names a date by its number and a layer by its name.
"""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi import Path as InPath
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.middleware.trustedhost import TrustedHostMiddleware
from titiler.core.dependencies import DefaultDependency
from titiler.core.factory import TilerFactory
from xstatic.pkg import leaflet

from thermotile.analysis.viewer.answers import Json, Viewed
from thermotile.analysis.viewer.rasters import RefusedError, TileReader, TileSource
from thermotile.errors import InputError
from thermotile_store import urls

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
"""The page loads nothing from elsewhere, and no other site may embed what is served here."""
_PARAMETERS = {"lon", "lat", "low", "high"}
_DEEPEST_ZOOM = 24

Degrees = Annotated[float, Query(ge=-1080, le=1080)]
Latitude = Annotated[float, Query(ge=-90, le=90)]


class _Tiles(TilerFactory):
    """TiTiler with its route for tiles and none of its others."""

    def register_routes(self) -> None:
        self.tile()


@dataclass
class _Rescale(DefaultDependency):
    rescale: list[tuple[float, float]]


def _limits(low: float | None = None, high: float | None = None) -> tuple[float, float] | None:
    if low is None and high is None:
        return None
    if low is None or high is None or not (math.isfinite(high - low) and high - low > 1e-9):
        raise HTTPException(422, "The colours need two limits, with the lower one first.")
    return low, high


Limits = Annotated[tuple[float, float] | None, Depends(_limits)]


def make_app(viewed: Viewed) -> FastAPI:
    """Make the application that serves one catalog."""
    app = FastAPI(openapi_url=None)

    def chosen(date: int, layer: str) -> tuple[int, str]:
        if not (0 <= date < len(viewed.dates) and viewed.dates[date].having(layer)):
            raise HTTPException(404, "The catalog has no such date or layer.")
        return date, layer

    def tile_source(
        shown: Annotated[tuple[int, str], Depends(chosen)],
        z: Annotated[int, InPath(ge=0, le=_DEEPEST_ZOOM)],
        x: int,
        y: int,
        tileMatrixSetId: str,
    ) -> TileSource:
        if tileMatrixSetId != "WebMercatorQuad" or not 0 <= min(x, y) <= max(x, y) < 2**z:
            raise HTTPException(404, "There is no such tile.")
        return TileSource(viewed.rasters, viewed.dates[shown[0]].having(shown[1]), shown[1])

    def colormap(shown: Annotated[tuple[int, str], Depends(chosen)]) -> dict[int, tuple[int, ...]]:
        colours = viewed.scale(*shown).colours(256).tolist()
        return {step: (*colour, 255) for step, colour in enumerate(colours)}

    def rescale(shown: Annotated[tuple[int, str], Depends(chosen)], limits: Limits) -> _Rescale:
        scale = viewed.scale(*shown)
        return _Rescale([limits or (scale.low, scale.high)])

    @app.get("/contents")
    def contents() -> Response:
        return JSONResponse(viewed.contents())

    @app.get("/dates/{date}/{layer:path}/legend")
    def legend(shown: Annotated[tuple[int, str], Depends(chosen)], limits: Limits) -> Json:
        return viewed.legend(*shown, limits)

    @app.get("/dates/{date}/{layer:path}/pixel")
    def pixel(
        shown: Annotated[tuple[int, str], Depends(chosen)], lon: Degrees, lat: Latitude
    ) -> Json:
        return viewed.pixel(*shown, lon, lat)

    @app.get("/dates/{date}/{layer:path}/series")
    def series(
        shown: Annotated[tuple[int, str], Depends(chosen)], lon: Degrees, lat: Latitude
    ) -> Json:
        return viewed.series(*shown, lon, lat)

    tiles = _Tiles(
        reader=TileReader,  # type: ignore[arg-type]
        path_dependency=tile_source,
        colormap_dependency=colormap,  # type: ignore[arg-type]
        render_dependency=rescale,  # type: ignore[arg-type]
        process_dependency=lambda: None,
        layer_dependency=DefaultDependency,
        dataset_dependency=DefaultDependency,
        tile_dependency=DefaultDependency,
    )
    app.include_router(tiles.router, prefix="/dates/{date}/{layer:path}")
    app.mount("/leaflet", StaticFiles(directory=leaflet.BASE_DIR))
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    for kind in (InputError, OSError):
        app.add_exception_handler(kind, _explain)
    app.middleware("http")(_guard)
    # A site that points its own name at 127.0.0.1 could otherwise read the catalog.
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])
    return app


async def _guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
    """Refuse parameters that the page never sends, such as TiTiler's usual `url`."""
    if unknown := set(request.query_params) - _PARAMETERS:
        response: Response = JSONResponse({"detail": f"There is no parameter {min(unknown)}."}, 400)
    else:
        response = await answer(request)
    response.headers.update(_HEADERS)
    # Another catalog may be served at the same port later, and its tiles have the same addresses.
    response.headers["Cache-Control"] = "no-store"
    return response


def _explain(request: Request, error: Exception) -> Response:
    status = 403 if isinstance(error, RefusedError) else 500
    return JSONResponse({"detail": urls.redact(str(error))}, status)
