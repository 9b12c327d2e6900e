"""Files and folders of gridded rain, indexed as one record."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS
from pyproj.exceptions import CRSError

from warnsys.errors import InputError
from warnsys.rain.grids import geotiff, grib, mrms, netcdf
from warnsys.rain.grids.fields import MOST_FRAMES, Field, GridFile
from warnsys.rain.grids.frames import Frame, Reading, to_frames
from warnsys.rain.grids.meshes import cached_crs
from warnsys.rain.grids.sampler import Sampler, Timeline
from warnsys.rain.record import Reader, find_reader
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.finding import blaming
from warnsys.terrain.rasters.opening import refuse_beyond, require_local
from warnsys.times import format_duration, format_time
from warnsys.warning_text import Translated

SUFFIXES = ".nc .nc4 .h5 .hdf5 .tif .tiff .asc .grib2 .grb2 .grib .grb .bin .grib2.gz"
_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_RASTER_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"ncols", b"NCOLS")
_MRMS_MARK = b"GRIB" + bytes([mrms.DISCIPLINE, 2])
READERS: tuple[Reader[GridFile, Iterator[Field]], ...] = (
    Reader("mrms", lambda file: file.head[:4] + file.head[6:] == _MRMS_MARK, mrms.read_fields),
    Reader("grib", lambda file: file.head.startswith(b"GRIB"), grib.read_fields),
    Reader("netcdf", lambda file: file.head.startswith(_NETCDF_MARKS), netcdf.read_fields),
    Reader("raster", lambda file: file.head.startswith(_RASTER_MARKS), geotiff.read_fields),
)
Paths = Path | str | Iterable[Path | str]


@dataclass(frozen=True, eq=False)
class RainGrids:
    """The index of one frame or more. No values are read until a sampler asks for them."""

    frames: Sequence[Frame]
    notes: list[str] = field(default_factory=list)
    warnings: list[Translated] = field(default_factory=list)

    @property
    def start_s(self) -> float:
        """When the earliest frame begins, in seconds since 1970."""
        return min(frame.start_s for frame in self.frames)

    @property
    def end_s(self) -> float:
        """When the latest frame ends, in seconds since 1970."""
        return max(frame.end_s for frame in self.frames)

    @property
    def files(self) -> list[Path]:
        """The files that hold a frame, each once."""
        return list(dict.fromkeys(frame.path for frame in self.frames))

    @cached_property
    def timeline(self) -> Timeline:
        """Which frames speak for each moment, shared by all samplers."""
        return Timeline(self.frames)

    def at(self, xy_m: ArrayLike, crs: CRS | str | None) -> Sampler:
        """Make a sampler for points given as rows of x and y in `crs`."""
        return Sampler(self.timeline, xy_m, crs)


def open_rain_grids(
    paths_or_folder: Paths,
    *,
    timezone: tzinfo | str,
    unit: str | None = None,
    interval_s: float | None = None,
    variable: str | None = None,
    on_error: Callable[[InputError], None] | None = None,
    stamp: str | None = None,
    crs: str | None = None,
    site: Grid | None = None,
) -> RainGrids:
    """Index the frames. With `on_error`, a file that cannot be used is told to it and left out.

    `timezone` is that of times in file names. `unit` replaces the files' own. `interval_s` is for
    grids that give only their end. `variable` picks one of several in a NetCDF file. `stamp` is
    "start" if that one time begins the interval. `crs` replaces the files' own. Values are examined
    only round the grid `site`, if it is given, so that a large file is not read whole.
    """
    stated = None if crs is None else _parse_crs(crs)
    zone = ZoneInfo(timezone) if isinstance(timezone, str) else timezone
    paths = _listed(paths_or_folder)
    fields: list[Field] = []
    for path in grid_files(paths):
        try:
            fields += _read_fields(GridFile(path, zone, unit, variable, stated))
        except InputError as error:
            if on_error is None:
                raise
            on_error(error)
        refuse_beyond(path, len(fields), MOST_FRAMES, "grids so far", "Give a shorter period")
    locate = None if site is None else _sampler_over(site).cells
    how = Reading(interval_s, stamp == "start", locate)
    with blaming(paths[0]) if paths else nullcontext():
        frames = to_frames(fields, how)
    if not frames:
        remedy = f"Give files that span some time. In a folder, names must end in one of {SUFFIXES}"
        raise InputError(paths[0] if paths else None, "it holds no grid of rain", remedy)
    grids = RainGrids(frames, list(dict.fromkeys(how.notes)), list(dict.fromkeys(how.warnings)))
    grids.notes.extend(_remarks(grids))
    return grids


def is_rain_grid(path: Path | str) -> bool:
    """Tell a file of gridded rain by its first bytes, or a folder by its holding one."""
    path = Path(path)
    return bool(grid_files(path) if path.is_dir() else find_reader(READERS, GridFile(path)))


def grid_files(paths: Paths) -> list[Path]:
    """List these files, and by name the grids in and below these folders, but no hidden ones."""
    files = []
    for path in _listed(paths):
        if not path.is_dir():
            files.append(path)
            continue
        for file in sorted(path.rglob("*")):
            hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            if (
                file.name.lower().endswith(tuple(SUFFIXES.split()))
                and not hidden
                and file.is_file()
            ):
                files.append(file)
    return list(dict.fromkeys(files))


def _sampler_over(grid: Grid) -> Sampler:
    """A sampler of no rain, which finds the cells over a few points spread across a grid."""
    across, down = np.meshgrid(*[np.linspace(0, 1, 6)] * 2)
    x_m = grid.west_m + across.ravel() * grid.columns * grid.cell_x_m
    y_m = grid.north_m - down.ravel() * grid.rows * grid.cell_y_m
    return Sampler(Timeline([]), np.column_stack([x_m, y_m]), grid.crs)


def _parse_crs(text: str) -> CRS:
    try:
        return cached_crs(text)
    except CRSError:
        cause, remedy = f'"{text}" is no known CRS', "Give a code such as EPSG:6671"
        raise InputError(None, cause, remedy, "--grid-crs") from None


def _listed(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, Path | str) else [Path(path) for path in paths]


def _read_fields(file: GridFile) -> list[Field]:
    require_local(file.path)
    reader = find_reader(READERS, file)
    if reader is None or (file.is_packed and reader.name not in ("mrms", "raster")):
        cause = "it cannot be read as NetCDF, GeoTIFF or GRIB2"
        raise InputError(file.path, cause, "Check that it is whole, unpacked and readable")
    return list(islice(reader.read(file), MOST_FRAMES + 1))


def _remarks(grids: RainGrids) -> Iterator[str]:
    observed = sorted({(f.start_s, f.end_s) for f in grids.frames if f.issued_s is None})
    if any(later[0] < earlier[1] for earlier, later in pairwise(observed)):
        yield "The grids' intervals overlap, and each moment's rain is counted once."
    if gaps := grids.timeline.gaps(grids.start_s, grids.end_s):
        missing = format_duration(sum(end_s - start_s for start_s, end_s in gaps))
        yield f"No grid covers {missing} of the period, first at {format_time(gaps[0][0])}."
    if any(frame.mesh.crs is None for frame in grids.frames):
        yield "Grids with no CRS were taken to be in the DEM's. The crs option gives another."
