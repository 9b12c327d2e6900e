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
from warnsys.rain.grids.frames import MOST_FRAMES, Field, Frame
from warnsys.rain.grids.sampler import Sampler
from warnsys.rain.grids.timeline import Timeline
from warnsys.rain.grids.timing import to_frames
from warnsys.terrain.rasters.opening import refuse_beyond, require_local
from warnsys.times import format_duration, format_time

SUFFIXES = ".nc .nc4 .h5 .hdf5 .tif .tiff .asc .grib2 .grb2 .grib .grb .bin"
_SIGNATURES = {
    "grib": (b"GRIB",),
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "raster": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"ncols", b"NCOLS"),
}
Paths = Path | str | Iterable[Path | str]


@dataclass(frozen=True, eq=False)
class RainGrids:
    """At least one frame. No values are read until a sampler asks for them."""

    frames: Sequence[Frame]
    notes: list[str] = field(default_factory=list)

    @property
    def start_s(self) -> float:
        return min(frame.start_s for frame in self.frames)

    @property
    def end_s(self) -> float:
        return max(frame.end_s for frame in self.frames)

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(frame.path for frame in self.frames))

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.frames)

    def at(self, xy_m: ArrayLike, crs: CRS | str | None) -> Sampler:
        """A sampler for rows of x and y in `crs`."""
        return Sampler(self.timeline, xy_m, crs)


def is_rain_grid(path: Path | str) -> bool:
    """Whether this is a file of gridded rain, by its first bytes, or a folder that holds one."""
    return bool(grid_files(path)) if Path(path).is_dir() else _kind(Path(path)) is not None


def grid_files(paths: Paths) -> list[Path]:
    """These files, and the grids in and below these folders by name. Hidden ones are left out."""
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
            fields += list(islice(_fields(path, zone, unit, variable), MOST_FRAMES + 1))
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


def _listed(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, Path | str) else [Path(path) for path in paths]


def _kind(path: Path) -> str | None:
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head = file.read(8)
    except OSError:
        return None
    return next((kind for kind, marks in _SIGNATURES.items() if head.startswith(marks)), None)


def _fields(path: Path, zone: tzinfo, unit: str | None, variable: str | None) -> Iterator[Field]:
    require_local(path)
    match _kind(path):
        case "grib":
            return grib.fields(path, unit)
        case "netcdf":
            return netcdf.fields(path, zone, unit, variable)
        case "raster":
            return geotiff.fields(path, zone, unit)
    cause = "it cannot be read as NetCDF, GeoTIFF or GRIB2"
    raise InputError(path, cause, "Check that it is whole, unpacked and readable")


def _remarks(grids: RainGrids) -> Iterator[str]:
    observed = sorted({(f.start_s, f.end_s) for f in grids.frames if f.issued_s is None})
    if any(later[0] < earlier[1] for earlier, later in pairwise(observed)):
        yield "The grids' intervals overlap, and each moment's rain is counted once."
    if gaps := grids.timeline.gaps(grids.start_s, grids.end_s):
        missing = format_duration(sum(end_s - start_s for start_s, end_s in gaps))
        yield f"No grid covers {missing} of the period, first at {format_time(gaps[0][0])}."
    if any(frame.mesh.crs is None for frame in grids.frames):
        yield "Grids with no CRS were taken to be in the DEM's."
