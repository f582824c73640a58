"""Checks of arguments that every layer shares."""

import operator
import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._errors import InputError, listing

Floats = NDArray[np.float64]


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int of at least `minimum`."""
    with suppress(TypeError):
        if not isinstance(value, bool) and operator.index(value) >= minimum:
            return operator.index(value)
    raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def probability(name: str, value: Any) -> float:
    """`value` as a float strictly between 0 and 1."""
    with suppress(TypeError, ValueError):
        if 0 < float(value) < 1:
            return float(value)
    raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listing(map(repr, choices), 20)}, not {value!r}.")
    return value


def float_array(name: str, values: Any, *, keep_float32: bool = False) -> NDArray[Any]:
    """`values` as a float array, with NaN for masked entries. It may share memory with `values`."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        dtype = np.float32 if keep_float32 and getattr(values, "dtype", None) == np.float32 else np.float64
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(dtype), np.nan)
        return np.asarray(values, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None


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
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return 0.8 * total


def require_memory(n_bytes: float, what: str, cure: str) -> None:
    """Refuse a request that would not fit, before anything is allocated."""
    if n_bytes > 1e6 and n_bytes > (limit := memory_limit()):
        raise InputError(
            f"{what} would need {readable_size(n_bytes)} of memory, and the limit is "
            f"{readable_size(limit)} (STCORE_MEMORY_GB sets it). {cure}"
        )
