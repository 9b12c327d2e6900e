"""Saved states: many that are recent and few that are old, so that a rewind is always short."""

import io
import zlib
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np
from numpy.lib.format import (
    header_data_from_array_1_0,
    read_array,
    read_array_header_1_0,
    read_magic,
    write_array_header_1_0,
)

from warnsys.arrays import Arrays
from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.service.store.database import Database

# Larger states are nearly all saturation, which hardly shrinks and is slow to pack.
_COMPRESS_BELOW_BYTES = 8 << 20
_ANCHORS = 2
_SHORT_VALUES = 4096
_RECORD = "short_arrays.npy"


def worth_keeping(step: int, latest_step: int) -> bool:
    """Return whether a step's checkpoint is kept.

    Checkpoints lie no further apart than half their age. One that is dropped stays so.
    """
    spacing = 1 << max((latest_step - step) // 2, 1).bit_length() - 1
    return step % spacing == 0


def pack(state: State) -> bytes:
    """Write a state as an npz file."""
    arrays, file = state.to_arrays(), io.BytesIO()
    small = sum(array.nbytes for array in arrays.values()) < _COMPRESS_BELOW_BYTES
    # A member costs more to write and read than a short array does, so those share one record.
    short = {name: arrays.pop(name) for name in list(arrays) if arrays[name].size < _SHORT_VALUES}
    header = _header_of(*((name, array.dtype, array.shape) for name, array in short.items()))
    with ZipFile(file, "w", ZIP_DEFLATED if small else ZIP_STORED) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
        with archive.open(_RECORD, "w") as member:
            member.write(b"".join([header, *(array.tobytes() for array in short.values())]))
    return file.getvalue()


def _unpack(npz: bytes) -> Arrays:
    arrays: Arrays = {}
    with ZipFile(io.BytesIO(npz)) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                if name == _RECORD:
                    arrays |= _read_record(member.read())
                else:
                    arrays[name.removesuffix(".npy")] = read_array(member, allow_pickle=False)
    return arrays


def _read_record(npy: bytes) -> Arrays:
    start = 10 + int.from_bytes(npy[8:10], "little")  # the header gives its own length there
    record = np.frombuffer(bytearray(npy), _layout_in(npy[:start]), 1, start).reshape(())
    return {name: record[name] for name in record.dtype.names or ()}


# The record's header seldom changes, and to write and read it anew took a quarter of a tick.
@lru_cache(maxsize=8)
def _header_of(*fields: tuple[str, np.dtype[Any], tuple[int, ...]]) -> bytes:
    file, record = io.BytesIO(), np.zeros((), list(fields))
    write_array_header_1_0(file, header_data_from_array_1_0(record))
    return file.getvalue()


@lru_cache(maxsize=8)
def _layout_in(header: bytes) -> np.dtype[Any]:
    read_magic(file := io.BytesIO(header))
    return read_array_header_1_0(file)[2]


class Checkpoints:
    """The stored states of the model, each under its time and with a checksum."""

    def __init__(self, database: Database, engine: Engine) -> None:
        self._db = database
        self._engine = engine

    def times_s(self) -> list[float]:
        """Return the times that have a checkpoint, sound or not, in order."""
        return [row[0] for row in self._db.rows("SELECT time_s FROM checkpoints ORDER BY time_s")]

    def save(self, time_s: float, npz: bytes) -> None:
        """Store a state from `pack`, in place of any at that time."""
        self._db.rows(
            "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?)", time_s, zlib.crc32(npz), npz
        )

    def load(self, time_s: float) -> State | None:
        """Return the state at a time, or None if its checkpoint is damaged."""
        try:
            return self._engine.restore(time_s, self._arrays(time_s))
        except ValueError:
            return None

    def last_levels(self) -> Arrays | None:
        """Return the level arrays of the newest sound checkpoint, whatever site it was made for."""
        for time_s in reversed(self.times_s()):
            with suppress(ValueError):
                return {k.removeprefix("levels."): v for k, v in self._arrays(time_s).items()}
        return None

    def delete(self, times_s: Collection[float]) -> None:
        """Delete the checkpoints at these times, where there are any."""
        self._db.many("DELETE FROM checkpoints WHERE time_s = ?", [(time_s,) for time_s in times_s])

    def thin(self, origin_s: float, latest_s: float, window_s: float) -> None:
        """Delete the checkpoints that are no longer worth keeping.

        Beyond the window two stay, so that one can be damaged and the window still be served.
        """
        times_s, step_s = self.times_s(), self._engine.step_s
        latest = round((latest_s - origin_s) / step_s)
        old = [time_s for time_s in times_s if time_s < latest_s - window_s] or times_s[:1]
        kept = set(old[-_ANCHORS:]) | {
            time_s
            for time_s in times_s[len(old) :]
            if worth_keeping(round((time_s - origin_s) / step_s), latest)
        }
        self.delete(set(times_s) - kept)

    def _arrays(self, time_s: float) -> Arrays:
        ((crc32, npz),) = self._db.rows(
            "SELECT crc32, CAST(npz AS BLOB) FROM checkpoints WHERE time_s = ?", time_s
        )
        if zlib.crc32(npz) != crc32:
            raise ValueError("the checksum is wrong")
        return _unpack(npz)
