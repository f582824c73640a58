"""Checks and broadcasting for the hypo-exponential kernels. Users reach these as `stcore.hypoexp`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stcore._utils.arguments import float_array
from stcore._utils.errors import InputError
from stcore._utils.memory import require_memory
from stcore_ext.hypoexp import evaluate

_SLICE = 2**20  # values per kernel call; Ctrl-C is heard between calls


def _apply(function: str, name: str, argument: ArrayLike, delta: ArrayLike) -> Any:
    values, deltas = float_array(name, argument), float_array("delta", delta)
    if not (valid := (deltas >= 0) & (deltas <= 1)).all():
        raise InputError(f"delta must lie in [0, 1], not {deltas[~valid].flat[0]}.")
    try:
        shape = np.broadcast_shapes(values.shape, deltas.shape)
    except ValueError:
        raise InputError(
            f"{name} and delta have shapes {values.shape} and {deltas.shape}, which do not broadcast."
        ) from None
    require_memory(8 * math.prod(shape), f"A result of shape {shape}", "Work in parts.")
    out = np.empty(shape)
    if deltas.size == 1:  # the common case needs no buffers
        flat, target = np.require(values, None, ["C", "A"]).reshape(-1), out.reshape(-1)
        for start in range(0, flat.size, _SLICE):
            evaluate(function, flat[start : start + _SLICE], deltas.flatten(), target[start : start + _SLICE])
        return out[()]
    slices = np.nditer(
        [values, deltas, out],
        ["external_loop", "buffered", "zerosize_ok"],
        [["readonly"], ["readonly"], ["writeonly"]],
        order="C",
        buffersize=min(out.size, _SLICE),
    )
    with slices:
        for part, weights, target in slices:
            shared = weights[:1] if weights.strides == (0,) else weights
            evaluate(
                function, np.require(part, None, ["C", "A"]), np.require(shared, None, ["C", "A"]), target
            )
    return out[()]


def cdf(x: ArrayLike, delta: ArrayLike) -> Any:
    """P(X ≤ x), in the broadcast shape of `x` (log scale) and `delta`."""
    return _apply("cdf", "x", x, delta)


def sf(x: ArrayLike, delta: ArrayLike) -> Any:
    """P(X > x), in the broadcast shape of `x` (log scale) and `delta`."""
    return _apply("sf", "x", x, delta)


def logsf(x: ArrayLike, delta: ArrayLike) -> Any:
    """log P(X > x), which stays finite where `sf` underflows."""
    return _apply("logsf", "x", x, delta)


def pdf(x: ArrayLike, delta: ArrayLike) -> Any:
    """The density of X, in the broadcast shape of `x` (log scale) and `delta`."""
    return _apply("pdf", "x", x, delta)


def ppf(u: ArrayLike, delta: ArrayLike) -> Any:
    """The x with P(X ≤ x) = `u`. Close to u = 1, `isf` keeps more digits."""
    return _apply("ppf", "u", u, delta)


def isf(survival: ArrayLike, delta: ArrayLike) -> Any:
    """The x with P(X > x) = `survival`."""
    return _apply("isf", "survival", survival, delta)
