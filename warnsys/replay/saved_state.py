"""state.npz: the state in which a replay ended, for scenarios to go on from."""

import hashlib
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.errors import InputError

STATE_NAME = "state.npz"
_MAY_DIFFER = ("neighbours.", "field.", "evidence.", "levels.")


def write_state(path: Path, engine: Engine, state: State) -> None:
    """Write a state with its time, and a digest of what its arrays stand for."""
    # The water is written as it lies, since a copy would raise a large site's peak of memory.
    arrays = replace(state, water=state.water.at(slice(0))).to_arrays()
    arrays |= {"water.saturation": state.water.saturation, "water.ledger_m": state.water.ledger_m}
    arrays |= {"time_s": np.array(state.time_s), "layout": _layout(engine)}
    np.savez(path, **arrays)  # type: ignore[arg-type]


def read_state(path: Path, engine: Engine) -> State:
    """Read a state, and refuse one of other ground, zones, metrics or steps than this engine's."""
    remedy = "Replay the rain again with this site file"
    try:
        with path.open("rb") as file:
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
        if not np.array_equal(arrays.pop("layout"), _layout(engine)):
            cause = "it was saved with another terrain, step, zones or rain metrics"
            raise InputError(path, cause, remedy)
        fresh = engine.initial_state(0.0).to_arrays()
        # The record's gauges or grids need not be the site's, nor its levels today's.
        for key in fresh:
            if key.startswith(_MAY_DIFFER) and np.shape(arrays.get(key, 0)) != fresh[key].shape:
                arrays[key] = fresh[key]
        return engine.restore(float(arrays["time_s"]), arrays)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(path, "it is damaged, or no state of this site", remedy) from None


def _layout(engine: Engine) -> np.ndarray:
    terrain, zones = engine.model.terrain, [zone.id for zone in engine.site.zones]
    names = terrain.grid.shape, terrain.grid.bounds_m, zones, engine.indices.names, engine.step_s
    digest = hashlib.sha256(repr(names).encode())
    digest.update(np.ascontiguousarray(terrain.pixels).data)
    if engine.site.timing:
        digest.update(np.concatenate(engine.site.timing.members).tobytes())
    return np.frombuffer(digest.digest(), np.uint8)
