"""How much a raster may hold. Each limit is checked against a header, before allocating."""

from pathlib import Path

from warnsys.errors import InputError

MOST_CELLS = 200_000_000  # in the model's grid
MOST_SOURCE_CELLS = 4_000_000_000  # read, a block at a time, to fill that grid
MOST_BLOCK_CELLS = 200_000_000  # in one compressed block of a file, which is unpacked whole
MOST_TILES = 20_000
MOST_UNPACKED_BYTES = 16 * 1024**3  # of one zip, with the zips inside it
MOST_MEMBER_BYTES = 256 * 1024**2  # of one XML tile or inner zip, which is held in memory


def refuse_beyond(
    file: str | Path | None, count: float, limit: int, what: str, remedy: str
) -> None:
    if not count <= limit:
        raise InputError(file, f"it has {count:,.0f} {what}, and the limit is {limit:,}", remedy)
