"""Opening a raster with GDAL, from the local disk only, and the limits on what it may hold."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import ParseError

import rasterio
from defusedxml import DefusedXmlException, ElementTree
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from warnsys.errors import InputError, suggest
from warnsys.terrain.rasters.text_grids import mended_copy

# Each limit is checked against a header, before anything is allocated.
MOST_CELLS = 200_000_000  # in the model's grid
MOST_SOURCE_CELLS = 4_000_000_000  # read, a block at a time, to fill that grid
MOST_BLOCK_CELLS = 200_000_000  # in one compressed block of a file, which is unpacked whole
MOST_TILES = 20_000
MOST_UNPACKED_BYTES = 16 * 1024**3  # of one zip, with the zips inside it
MOST_MEMBER_BYTES = 256 * 1024**2  # of one XML tile or inner zip, which is held in memory

# Drivers that fetch from servers, or that open other files by names which we cannot check.
_REMOTE_DRIVERS = (
    "DAAS DERIVED EEDA EEDAI GTI HTTP KMLSUPEROVERLAY MRF NGW OGCAPI PLMOSAIC PostGISRaster"
    " STACIT STACTA WCS WMS WMTS"
)
_SETTINGS = {
    "AAIGRID_DATATYPE": "Float64",  # float32 would round away the last written digits
    "GRASSASCIIGRID_DATATYPE": "Float64",
    "GTIFF_REPORT_COMPD_CS": "YES",  # the vertical CRS holds the unit of heights
    "GDAL_CACHEMAX": 32 * 1024**2,
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
}
_DEEPEST_VRT = 4
_SCHEMES = ("http:", "https:", "ftp:", "s3:", "gs:", "az:")


@contextmanager
def open_raster(
    path: Path, member: str | None = None, *, header_only: bool = False
) -> Iterator[DatasetReader]:
    """Open the raster at `path`, or `member` of that zip. GDAL's failures become InputErrors.

    A VRT must have passed `vrt_sources` first. `header_only` spares checking a text grid's values.
    """
    require_local(path)
    name, drivers = str(path.absolute()), _local_drivers()
    if member is not None:
        name = f"/vsizip/{{{name}}}/{member}"
    elif path.suffix.lower() == ".gz":
        name = f"/vsigzip/{name}"
    elif path.suffix.lower() == ".vrt":
        drivers = ["VRT"]
    try:
        with (
            rasterio.Env(**_SETTINGS),
            warnings.catch_warnings(),
            mended_copy(path, member, header_only=header_only) as copy,
        ):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with DatasetReader(copy or name, driver=drivers, sharing=False) as dataset:
                yield dataset
    except (RasterioError, CRSError, UnicodeError) as error:
        detail = str(error.__cause__ or error).replace(f"'{name}' ", "").replace(name, path.name)
        remedy = "Check that it is whole, or export it again as a GeoTIFF"
        raise InputError(path, f"it cannot be read as a raster: {detail}", remedy, member) from None


def vrt_sources(path: Path, depth: int = 0) -> list[Path]:
    """List the files that a VRT draws on, and refuse any that is not a local raster."""
    if depth > _DEEPEST_VRT:
        raise InputError(path, "its VRTs nest too deeply", "List the tiles themselves")
    try:
        elements = list(ElementTree.parse(path).iter())
    except (ParseError, DefusedXmlException, OSError, LookupError, ValueError) as error:
        raise InputError(path, f"it is no valid VRT: {error}", "Build it again") from None
    sources = []
    for element in elements:
        if element.tag.rpartition("}")[2].lower() not in ("sourcefilename", "sourcedataset"):
            continue
        relative = {key.lower(): value for key, value in element.items()}.get("relativetovrt")
        source = (path.parent if relative == "1" else Path()) / (element.text or "").strip()
        sources.append(source)
        if source.suffix.lower() == ".vrt":
            require_local(source)
            sources += vrt_sources(source, depth + 1)
        else:
            with open_raster(source, header_only=True):
                pass
    return sources


def require_local(path: Path) -> None:
    """Refuse an address, and a path at which there is nothing."""
    if str(path).startswith("/vsi") or any(p.lower() in _SCHEMES for p in path.parts):
        raise InputError(path, "only local files are read", "Download it and give its path")
    try:
        path.stat()
    except FileNotFoundError:
        raise InputError(path, "there is no such file", _nearest(path)) from None
    except OSError as error:
        raise InputError(path, f"it cannot be read: {error.strerror}", "Check the path") from None


def refuse_beyond(
    file: str | Path | None, count: float, limit: int, what: str, remedy: str
) -> None:
    """Raise an InputError if a file has more of `what` than the limit, or a count of NaN."""
    if not count <= limit:
        raise InputError(file, f"it has {count:,.0f} {what}, and the limit is {limit:,}", remedy)


def _nearest(path: Path) -> str:
    try:
        return (
            suggest(path.name, (other.name for other in path.parent.iterdir())) or "Check the path"
        )
    except OSError:
        return "Check the path"


@cache
def _local_drivers() -> list[str]:
    with rasterio.Env() as environment:
        return [
            name for name in environment.drivers() if name not in f"VRT {_REMOTE_DRIVERS}".split()
        ]
