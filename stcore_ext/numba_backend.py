"""The public kernels for `numba.njit` functions, with ``nogil``, ``parallel`` or ``cache`` too.

Arrays must be C-contiguous. A wrong type of array fails to compile, and a wrong shape or value raises
ValueError. A key is ``numpy.random.SeedSequence(seed).generate_state(8)``. See also backend.pxd.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import njit, types
from numba.core.errors import TypingError
from numba.extending import get_cython_function_address, overload
from numpy.typing import NDArray

__all__ = [
    "chi",
    "fit_gpd",
    "hypoexp_cdf",
    "hypoexp_isf",
    "hypoexp_logsf",
    "hypoexp_pdf",
    "hypoexp_ppf",
    "hypoexp_sf",
    "normals",
    "simulate",
    "to_exponential",
]

Reals = NDArray[np.floating[Any]]
Doubles = NDArray[np.float64]
Key = NDArray[np.uint32]

_BAD_ARGUMENT, _NO_MEMORY, _INTERRUPTED = 1, 2, 4
_SIZE, _DOUBLE = types.intp, types.float64
_KEY, _DOUBLES, _INTS = map(types.CPointer, (types.uint32, types.float64, types.int32))


def _external(name: str, result: Any, *arguments: Any) -> Any:
    """Linked by name, not by address, so that the caller can be cached."""
    symbol = f"stcore_backend_{name}"
    add_symbol(symbol, get_cython_function_address("stcore_ext.backend", name))
    return types.ExternalFunction(symbol, result(*arguments))


def _in_either_precision(name: str, *others: Any, writes: bool = True) -> Callable[..., int]:
    """A kernel whose first argument is an array of float64 or float32."""
    kernels = {
        real: _external(name + suffix, types.intc, types.CPointer(real), *others)
        for real, suffix in ((types.float64, ""), (types.float32, "_f32"))
    }

    def call(array: Any, *rest: Any) -> int:
        raise RuntimeError("stcore's kernels need Numba's compiler: unset NUMBA_DISABLE_JIT.")

    @overload(call, strict=False)
    def choose(array: Any, *rest: Any) -> Any:
        if array.dtype not in kernels or (writes and not array.mutable):
            raise TypingError(f"{name} needs a{' writeable' * writes} float64 or float32 array, not {array}.")
        kernel = kernels[array.dtype]
        return lambda array, *rest: kernel(array.ctypes, *rest)

    return call


_normals = _in_either_precision("normals", _SIZE, _KEY, types.uint64, types.uint64, types.uint32)
_to_exponential = _in_either_precision("to_exponential", _SIZE, _DOUBLE, _DOUBLE)
_simulate = _in_either_precision(
    "simulate", *[_SIZE] * 3, _KEY, types.uint64, _DOUBLE, _DOUBLES, *[_DOUBLE] * 4
)
_chi = _in_either_precision("chi", *[_SIZE] * 3, _INTS, _DOUBLES, _DOUBLES, *[_SIZE] * 3, writes=False)
_fit_gpd = _external("fit_gpd", types.intc, _DOUBLES, _SIZE, _DOUBLES)
_cdf, _sf, _logsf, _pdf, _ppf, _isf = (
    _external(f"hypoexp_{name}", _DOUBLE, _DOUBLE, _DOUBLE)
    for name in ("cdf", "sf", "logsf", "pdf", "ppf", "isf")
)


@njit(nogil=True)
def _check_key(key: Key, replicate: int) -> None:
    if key.size != 8 or not key.flags.c_contiguous or replicate < 0:
        raise ValueError("key must be SeedSequence(seed).generate_state(8), and replicate at least 0.")


@njit(nogil=True)
def _is_square(matrix: NDArray[Any], side: int) -> bool:
    return matrix.shape == (side, side) and matrix.flags.c_contiguous


@njit(nogil=True)
def normals(out: Reals, key: Key, replicate: int = 0, block: int = 0, stream: int = 0) -> None:
    """Fill `out` with the standard normals named by (key, replicate, block, stream)."""
    _check_key(key, replicate)
    if not out.flags.c_contiguous or block < 0 or not 0 <= stream < 2**31:
        raise ValueError("normals needs a C-contiguous out, block ≥ 0, and 0 ≤ stream < 2**31.")
    _normals(out, out.size, key.ctypes, replicate, block, stream)


@njit(nogil=True)
def to_exponential(values: Reals, nu: float = np.inf, divisor: float = np.nan) -> None:
    """Replace normal z by −log(survival): of z, or for a finite `nu` of the Student-t z·√(nu/divisor)."""
    if not values.flags.c_contiguous or _to_exponential(values, values.size, nu, divisor):
        raise ValueError(
            "to_exponential needs C-contiguous values in [-10, 10]; and nu infinite, or in [1e-12, 1e15] "
            "with a positive divisor."
        )


@njit(nogil=True)
def simulate(
    out: Reals,
    key: Key,
    replicate: int,
    delta: float,
    factor: Doubles,
    rho_r: float,
    rho_w: float,
    nu_r: float = np.inf,
    nu_w: float = np.inf,
) -> None:
    """Fill `out` (blocks, times, sites) with a data set of Models 1-4, on the log scale.

    `factor` (sites, sites) is the lower Cholesky factor of W's correlation in space. `rho_r` and `rho_w`
    are the correlations of R and W at lag 1. A process with a finite nu is Student-t.
    """
    _check_key(key, replicate)
    n_blocks, n_times, n_sites = out.shape
    if not (out.flags.c_contiguous and _is_square(factor, n_sites)):
        raise ValueError("simulate needs C-contiguous out (blocks, times, sites) and factor (sites, sites).")
    status = _simulate(
        out, n_blocks, n_times, n_sites, key.ctypes, replicate, delta, factor.ctypes, rho_r, rho_w, nu_r, nu_w
    )
    if status == _NO_MEMORY:
        raise MemoryError("simulate could not allocate its scratch memory.")
    if status:
        raise ValueError(
            "simulate needs a non-empty out, delta in [0, 1], each rho in [-1, 1], each nu infinite or in "
            "[1e-12, 1e15], and the lower Cholesky factor of a correlation matrix."
        )


@njit(nogil=True)
def chi(values: Reals, bin_of: NDArray[np.int32], levels: Doubles, out: Doubles) -> None:
    """Fill `out` (levels, bins, lags from 0) with χ of `values` (blocks, times, sites), NaN at gaps.

    `bin_of` (sites, sites) gives the bin of "site i, then site j", or is negative to leave it out.
    """
    n_blocks, n_times, n_sites = values.shape
    n_levels, n_bins, n_lags = out.shape
    contiguous = values.flags.c_contiguous and levels.flags.c_contiguous and out.flags.c_contiguous
    if not (contiguous and _is_square(bin_of, n_sites) and levels.size == n_levels):
        raise ValueError("chi needs C-contiguous arrays, bin_of (sites, sites) and out (levels, bins, lags).")
    out[:0] = 0  # so that a read-only array fails to compile
    status = _chi(
        values, n_blocks, n_times, n_sites, bin_of.ctypes, levels.ctypes, out.ctypes, n_levels, n_bins, n_lags
    )
    if status == _NO_MEMORY:
        raise MemoryError("chi could not allocate its scratch memory.")
    if status:
        raise ValueError(
            "chi needs no infinite values, 1 to 2**25 time steps, rising levels inside (0, 1), a bin in "
            "out for every entry of bin_of, and no more lags than times."
        )


@njit(nogil=True)
def fit_gpd(excesses: Doubles) -> tuple[float, float, float, float]:
    """σ, ξ and their standard errors. All are NaN if the likelihood has no maximum with ξ > −1."""
    out, flat = np.empty(4), excesses.ravel()
    status = _fit_gpd(flat.ctypes, flat.size, out.ctypes)
    if status == _INTERRUPTED:
        raise InterruptedError("Ctrl-C stopped fit_gpd.")  # Numba cannot raise KeyboardInterrupt; Python will
    if status == _BAD_ARGUMENT:
        raise ValueError("fit_gpd needs at least 3 excesses, all finite and none negative.")
    return out[0], out[1], out[2], out[3]


@njit(nogil=True)
def hypoexp_cdf(x: float, delta: float) -> float:
    """The CDF of δ·R + (1−δ)·W. Like the functions below, NaN for arguments out of range."""
    return _cdf(x, delta)


@njit(nogil=True)
def hypoexp_sf(x: float, delta: float) -> float:
    """1 − CDF."""
    return _sf(x, delta)


@njit(nogil=True)
def hypoexp_logsf(x: float, delta: float) -> float:
    """log(1 − CDF)."""
    return _logsf(x, delta)


@njit(nogil=True)
def hypoexp_pdf(x: float, delta: float) -> float:
    """The density."""
    return _pdf(x, delta)


@njit(nogil=True)
def hypoexp_ppf(u: float, delta: float) -> float:
    """The inverse of the CDF."""
    return _ppf(u, delta)


@njit(nogil=True)
def hypoexp_isf(survival: float, delta: float) -> float:
    """The inverse of 1 − CDF."""
    return _isf(survival, delta)
