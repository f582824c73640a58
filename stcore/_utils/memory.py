"""How much memory a request may take."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from stcore._utils.errors import InputError


def readable_size(n_bytes: float) -> str:
    """A size in decimal units, such as '1.5 GB'."""
    for unit, size in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes / 1e3:.1f} kB"


def memory_limit() -> float:
    """Bytes that one request may take: STCORE_MEMORY_GB, or 80 % of the machine's or container's."""
    if setting := os.environ.get("STCORE_MEMORY_GB"):
        with suppress(ValueError):
            if float(setting) > 0:
                return float(setting) * 1e9
        raise InputError(f"STCORE_MEMORY_GB must be a positive number, not {setting!r}.")
    return 0.8 * _installed_bytes()


@cache
def _installed_bytes() -> int:
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def require_memory(n_bytes: float, what: str, cure: str) -> None:
    """Refuse a request that would not fit, before anything is allocated."""
    if n_bytes > 1e6 and n_bytes > (limit := memory_limit()):
        raise InputError(
            f"{what} would need {readable_size(n_bytes)} of memory, and the limit is "
            f"{readable_size(limit)} (STCORE_MEMORY_GB sets it). {cure}"
        )
