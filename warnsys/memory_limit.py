"""How much memory this process can get, and giving back what it has freed."""

import ctypes
import math
import re
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from warnsys.errors import InputError

# Well under what any run has been measured to take.
LEAST_PROGRAM_BYTES = 150 << 20
LEAST_CELL_BYTES = 80
CELL_REMEDY = "Set a larger `cell_m` or a `clip` under [terrain]"


class Limit(NamedTuple):
    """Swap counts, since a site that swaps is slow but still warns."""

    size_bytes: float  # inf where the system does not tell
    set_by: str

    def __str__(self) -> str:
        return f"{self.set_by} {format_bytes(self.size_bytes)}"


def format_bytes(size_bytes: float) -> str:
    """Write a size in MiB or GiB."""
    mib = size_bytes / (1 << 20)
    return f"{mib:,.0f} MiB" if mib < 1024 else f"{mib / 1024:,.1f} GiB"


def refuse_beyond_memory(
    file: Path | None, who: str, least_bytes: int, largest_cost: str, remedy: str
) -> None:
    """Raise InputError if data of this size cannot fit beside the program."""
    limit, least_bytes = find_limit(), least_bytes + LEAST_PROGRAM_BYTES
    if least_bytes > limit.size_bytes:
        cause = (
            f"{who} needs at least {format_bytes(least_bytes)} of memory, and {limit}."
            f" The site's largest cost is {largest_cost}"
        )
        raise InputError(file, cause, f"{remedy}, or give it more memory")


def release_freed_memory() -> None:
    """Have glibc give back the pages of freed arrays, which it keeps for any under 32 MiB."""
    with suppress(OSError, AttributeError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def find_limit(root: Path = Path("/")) -> Limit:
    """Find the least of what the machine has, and what control groups and `ulimit` allow."""
    machine = _text(root / "proc/meminfo")
    swap_bytes = 1024 * _number(r"SwapTotal: *(\d+)", machine, 0)
    limits = [Limit(1024 * _number(r"MemTotal: *(\d+)", machine) + swap_bytes, "this machine has")]
    groups = _control_groups(root)

    def least(name: str) -> float:
        return min((_number(r"^(\d+)", _text(group / name)) for group in groups), default=math.inf)

    group_bytes = min(least("memory.max"), least("memory.limit_in_bytes"))
    group_bytes += min(swap_bytes, least("memory.swap.max"))
    group_bytes = min(group_bytes, least("memory.memsw.limit_in_bytes"))
    limits.append(Limit(group_bytes, "the container or control group allows"))
    own = _text(root / "proc/self/limits")
    for name in ("address space", "data size"):
        limits.append(Limit(_number(rf"Max {name} +(\d+)", own), "ulimit allows"))
    return min(limits, key=lambda limit: limit.size_bytes)


def _control_groups(root: Path) -> list[Path]:
    """Ours and all above it, in either version. A container sees its own as the top."""
    groups = []
    lines = re.findall(r"(?m)^\d+:([^:]*):/(.*)$", _text(root / "proc/self/cgroup"))
    for controllers, name in lines:
        if not controllers or "memory" in controllers.split(","):
            own = PurePosixPath(name)
            groups += [root / "sys/fs/cgroup" / controllers / one for one in (own, *own.parents)]
    return groups


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""


def _number(pattern: str, text: str, otherwise: float = math.inf) -> float:
    found = re.search(pattern, text)
    return int(found[1]) if found else otherwise
