"""Tiles and GeoTIFFs."""

import re
from datetime import UTC, datetime
from typing import Literal

from fastapi import APIRouter, Request, Response

from warnsys.web.maps import Layer, Maps, Tile
from warnsys.web.refusals import Refusal
from warnsys.web.routes.parameters import OptionalTime, read_time_s, zone_number
from warnsys.web.tile_worker import TileWorker
from warnsys.web.timeline.archive import Archive
from warnsys.web.timeline.frames import Frame


def map_routes(archive: Archive, tile_worker: TileWorker) -> APIRouter:
    """Route the layers' tiles, the zones' outlines and the GeoTIFFs."""
    router, maps, site = APIRouter(), Maps(archive.stepper, tile_worker), archive.site

    def find_tile(z: int, x: int, y: int) -> Tile:
        if not (tile := Tile(maps.tiling, z, x, y)).exists:
            raise Refusal(404, "there is no such tile", "/api/v1/site gives the tiles' range")
        return tile

    def find_frame(time: str | None) -> Frame:
        return archive.frame_at(None if time is None else read_time_s(site, time))

    @router.get("/tiles/{layer}/{z}/{x}/{y}.png", response_class=Response)
    async def tile(
        layer: Literal[Layer, "hillshade", "gullies"],
        z: int,
        x: int,
        y: int,
        time: OptionalTime = None,
    ) -> Response:
        """A tile of a layer. Where a pixel holds several cells, it shows the worst.

        Tiles have 256 pixels, and count from the north-west corner of the `bounds` in /site. They
        are not in Web Mercator. A pixel is `tiles.pixel_m` wide at zoom 0, and half as wide at
        each zoom up to `tiles.max_zoom`. `time` is taken as for a GeoTIFF.
        """
        tile = find_tile(z, x, y)
        if layer == "hillshade" or layer == "gullies":
            paint = maps.hillshade if layer == "hillshade" else maps.gullies
            return Response(await tile_worker.run(lambda: paint(tile)), media_type="image/png")
        frame = find_frame(time)
        png = await tile_worker.run(lambda: maps.classes(tile, layer, frame))
        return Response(png, headers=_dated(archive, frame), media_type="image/png")

    @router.get("/zones/{zone}/tiles/{z}/{x}/{y}.png", response_class=Response)
    async def catchment(zone: str, z: int, x: int, y: int) -> Response:
        """The outline of the cells that count for a zone."""
        tile, number = find_tile(z, x, y), zone_number(site, zone)
        png = await tile_worker.run(lambda: maps.catchment(tile, number))
        return Response(png, media_type="image/png")

    @router.head("/grids/{layer}.tif", include_in_schema=False)
    @router.get("/grids/{layer}.tif", response_class=Response)
    async def grid(request: Request, layer: Layer, time: OptionalTime = None) -> Response:
        """A float32 GeoTIFF on the model's grid, with NaN where there is no result.

        It is of the last frame at or before `time` or, without that, of the last step, however
        old that is. The header `Warnsys-Time` says which. GDAL reads a large file in parts, so
        download it first if a step may end meanwhile.
        """
        frame = find_frame(time)
        name = f"{layer}-{datetime.fromtimestamp(frame.time_s, UTC):%Y%m%dT%H%M%SZ}.tif"
        headers = _dated(archive, frame) | {
            "Content-Disposition": f'attachment; filename="{name}"',
            "Content-Type": "image/tiff",
            "ETag": f'"{archive.run}-{frame.revision}"',
            "Accept-Ranges": "bytes",
        }
        body = await tile_worker.run(lambda: maps.geotiff(layer, frame))
        return _ranged(body, request.headers.get("range", ""), headers)

    return router


def _dated(archive: Archive, frame: Frame) -> dict[str, str]:
    return {"Warnsys-Time": archive.time(frame.time_s)}


def _ranged(body: bytes, wanted: str, headers: dict[str, str]) -> Response:
    """GDAL, and so QGIS, reads a file at a URL one range at a time."""
    found = re.fullmatch(r"bytes=([0-9]{1,15})-([0-9]{0,15})", wanted)
    if found is None:
        return Response(body, headers=headers)
    first, last = int(found[1]), min(int(found[2] or len(body)), len(body) - 1)
    if first > last:
        return Response(status_code=416, headers={"Content-Range": f"bytes */{len(body)}"})
    extent = {"Content-Range": f"bytes {first}-{last}/{len(body)}"}
    return Response(body[first : last + 1], 206, headers | extent)
