"""Files and folders of gridded rain, indexed as one record."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from numpy.typing import ArrayLike
from pyproj import CRS

from warnsys.errors import InputError
from warnsys.rain.grids import geotiff, grib, netcdf
from warnsys.rain.grids.fields import MOST_FRAMES, Field, GridFile
from warnsys.rain.grids.frames import Frame, to_frames
from warnsys.rain.grids.sampler import Sampler, Timeline
from warnsys.rain.record import Reader, find_reader
from warnsys.terrain.rasters.opening import refuse_beyond, require_local
from warnsys.times import format_duration, format_time

SUFFIXES = ".nc .nc4 .h5 .hdf5 .tif .tiff .asc .grib2 .grb2 .grib .grb .bin"
_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_RASTER_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"ncols", b"NCOLS")
READERS: tuple[Reader[GridFile, Iterator[Field]], ...] = (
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
) -> RainGrids:
    """Index the frames. With `on_error`, a file that cannot be used is told to it and left out.

    `timezone` is that of times in file names. `unit` replaces the files' own. `interval_s` is for
    grids that give only their end. `variable` picks one of several in a NetCDF file.
    """
    zone = ZoneInfo(timezone) if isinstance(timezone, str) else timezone
    paths = _listed(paths_or_folder)
    fields: list[Field] = []
    for path in grid_files(paths):
        try:
            fields += _read_fields(GridFile(path, zone, unit, variable))
        except InputError as error:
            if on_error is None:
                raise
            on_error(error)
        refuse_beyond(path, len(fields), MOST_FRAMES, "grids so far", "Give a shorter period")
    notes: list[str] = []
    frames = to_frames(fields, interval_s, notes)
    if not frames:
        remedy = f"Give files that span some time. In a folder, names must end in one of {SUFFIXES}"
        raise InputError(paths[0] if paths else None, "it holds no grid of rain", remedy)
    grids = RainGrids(frames, list(dict.fromkeys(notes)))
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
            if file.suffix.lower() in SUFFIXES.split() and not hidden and file.is_file():
                files.append(file)
    return list(dict.fromkeys(files))


def _listed(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, Path | str) else [Path(path) for path in paths]


def _read_fields(file: GridFile) -> list[Field]:
    require_local(file.path)
    if (reader := find_reader(READERS, file)) is None:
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
        yield "Grids with no CRS were taken to be in the DEM's."
