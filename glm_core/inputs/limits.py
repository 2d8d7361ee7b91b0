"""Check that an array will fit in memory before it is allocated."""

import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ..outputs.errors import OutOfMemoryError

_ASSUMED_MEMORY = 16 * 2**30  # where the platform does not report it
_SURELY_FITS = 2**24  # less than NumPy itself takes, and not worth reading the limits for
_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def require_memory(shape: Sequence[int], what: str, remedy: str) -> None:
    """Refuse an array that would take over half of the memory that the process can have."""
    if not fits_in_memory(shape):
        raise OutOfMemoryError(
            f"{what} has shape {tuple(shape)} and would take {_bytes(shape) / 1e9:,.1f} GB, "
            f"too much for {min(_limits())[1]}. {remedy}"
        )


def fits_in_memory(shape: Sequence[int]) -> bool:
    return _bytes(shape) <= _SURELY_FITS or _bytes(shape) <= min(_limits())[0] / 2


def _bytes(shape: Sequence[int]) -> float:
    return 8.0 * math.prod(map(float, shape))


def _limits() -> Iterator[tuple[float, str]]:
    """Yield the machine's memory and what is left under each limit, in bytes and with a name."""
    page = pages = -1  # which is also sysconf's answer when it does not know
    with suppress(AttributeError, ValueError, OSError):
        page, pages = os.sysconf("SC_PAGE_SIZE"), os.sysconf("SC_PHYS_PAGES")
    yield page * pages if min(page, pages) > 0 else _ASSUMED_MEMORY, "this machine's memory"

    # In pages: size, resident, shared, text, lib and data. See proc(5).
    use = [max(page, 0) * int(field) for field in _read(_PROCESS / "statm").split()] or [0] * 6
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, use[0]), (resource.RLIMIT_DATA, use[5])):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - used, "the memory left to this process"
    for file in _container_limits():
        if (text := _read(file).strip()).isdigit():  # else "max"
            yield int(text) - (use[1] - use[2]), "the memory left in this container"


def _container_limits() -> Iterator[Path]:
    """The files that hold the memory limits of this process's cgroups, in versions 1 and 2."""
    for line in _read(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield _CGROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


def _read(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
