"""How much memory a request may take."""

import os
import resource
from collections.abc import Iterator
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
    """Bytes that one request may take: STCORE_MEMORY_GB, or 80 % of the tightest limit on the process."""
    if setting := os.environ.get("STCORE_MEMORY_GB"):
        with suppress(ValueError):
            if float(setting) > 0:
                return float(setting) * 1e9
        raise InputError(f"STCORE_MEMORY_GB must be a positive number, not {setting!r}.")
    return 0.8 * min([_installed_bytes(), *_scheduler_limits(), *_address_limits()])


@cache
def _installed_bytes() -> int:
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *cgroup_limits(Path("/"))])


def cgroup_limits(root: Path) -> Iterator[int]:
    """Of the process's control group and of those above it, in version 1 or 2."""
    groups = {("", "memory.max", "/"), ("memory", "memory.limit_in_bytes", "/")}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:
                groups.add(("", "memory.max", group))
            elif "memory" in controllers.split(","):
                groups.add(("memory", "memory.limit_in_bytes", group))
    for mount, name, group in groups:
        for folder in (path := Path(group.lstrip("/")), *path.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                yield int((root / "sys/fs/cgroup" / mount / folder / name).read_text())


def _scheduler_limits() -> Iterator[int]:
    """SLURM's, in MB. It may enforce them with no control group. 0 means the whole node."""
    per_node, per_cpu, n_cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return (megabytes << 20 for megabytes in (per_node, per_cpu * max(n_cpus, 1)) if megabytes)


def _address_limits() -> Iterator[int]:
    """What is left under ulimit -v and ulimit -d, which count the libraries and the threads' reserves too."""
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):
                limit -= int(Path("/proc/self/statm").read_text().split()[field]) * resource.getpagesize()
            yield max(limit, 1)


def require_memory(n_bytes: float, what: str, cure: str) -> None:
    """Refuse a request that would not fit, before anything is allocated."""
    if n_bytes > 1e6 and n_bytes > (limit := memory_limit()):
        raise InputError(
            f"{what} would need {readable_size(n_bytes)} of memory, and the limit is "
            f"{readable_size(limit)} (STCORE_MEMORY_GB sets it). {cure}"
        )
