"""Prepared terrain, kept on disk for the next start. A cache that fails costs only time."""

import hashlib
import io
import os
import tempfile
import zipfile
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from warnsys.compiled import source_digest
from warnsys.memory_limit import CELL_REMEDY, LEAST_CELL_BYTES, refuse_beyond_memory
from warnsys.terrain.grid import Grid
from warnsys.terrain.gullies import Gullies
from warnsys.terrain.network import Terrain, build_terrain
from warnsys.terrain.routing import Routing

LEAST_PIXELS = 1_000_000  # fewer are prepared in under a second
MOST_BYTES = 4 << 30
_OWN_ARRAYS = ("pixels", "slope_deg", "outflow_width_m")


def cached_terrain(
    heights_m: NDArray[np.floating[Any]], grid: Grid, stream_area_m2: float
) -> Terrain:
    """Load what `build_terrain` gives from the cache, or build and save it.

    The file's name is a digest of the inputs and of the code.
    """
    cells = int(np.count_nonzero(np.isfinite(heights_m)))
    refuse_beyond_memory(None, "it", LEAST_CELL_BYTES * cells, f"its {cells:,} cells", CELL_REMEDY)
    if heights_m.size < LEAST_PIXELS or (folder := cache_folder("terrain")) is None:
        return build_terrain(heights_m, grid, stream_area_m2)
    recipe = (source_digest(build_terrain.__module__), heights_m.dtype.str, grid.shape)
    digest = hashlib.sha256(repr((recipe, grid.cell_x_m, grid.cell_y_m, stream_area_m2)).encode())
    digest.update(np.ascontiguousarray(heights_m).data)
    file = folder / f"{digest.hexdigest()[:32]}.npz"
    with suppress(Exception):  # a damaged archive can raise the errors of any decompressor
        return _load(file, grid)
    terrain = build_terrain(heights_m, grid, stream_area_m2)
    with suppress(OSError):
        _save(file, terrain)
        trim_cache(folder, MOST_BYTES, file)
    return terrain


def cache_folder(part: str) -> Path | None:
    """Locate a part of warnsys's cache, or return None if there is to be none."""
    if own := os.environ.get("WARNSYS_CACHE_DIR"):
        return None if own == "off" else Path(own, part)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "warnsys", part)
    except RuntimeError:  # a user with no home
        return None


def trim_cache(folder: Path, room_bytes: int, kept: Path | None = None) -> None:
    """Delete the files that were used longest ago, until the rest fit."""
    with suppress(OSError):
        for file in sorted(folder.iterdir(), key=lambda file: -file.stat().st_mtime_ns):
            room_bytes -= file.stat().st_size
            if room_bytes < 0 and file != kept:
                file.unlink()


def _load(file: Path, grid: Grid) -> Terrain:
    """Each array is read whole first, as `np.load` would trust its header before its checksum."""
    with zipfile.ZipFile(file) as archive:

        def saved(name: str) -> Any:
            return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

        terrain = Terrain(
            grid=grid,
            **{name: saved(name) for name in _OWN_ARRAYS},
            gullies=Gullies(*(saved(field.name) for field in fields(Gullies))),
            routing=Routing(*map(saved, Routing._fields)),
        )
    with suppress(OSError):
        file.touch()
    return terrain


def _save(file: Path, terrain: Terrain) -> None:
    arrays = {name: getattr(terrain, name) for name in _OWN_ARRAYS}
    arrays |= vars(terrain.gullies) | terrain.routing._asdict()
    file.parent.mkdir(parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(".npz", "unfinished-", file.parent)
    try:
        with os.fdopen(handle, "wb") as stream:
            np.savez(stream, **arrays)
        Path(name).replace(file)
    finally:
        Path(name).unlink(missing_ok=True)
