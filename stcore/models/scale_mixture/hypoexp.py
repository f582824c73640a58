"""The margin of a scale mixture. Users reach its functions as `stcore.hypoexp`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stcore._utils.arguments import Array, Floats, float_array
from stcore._utils.errors import InputError
from stcore._utils.memory import require_memory
from stcore.models.marginal import MarginalDistribution
from stcore_ext._engine import look_up
from stcore_ext.hypoexp import evaluate

_TABLE_END, _TABLE_STEP = 24.0, 1 / 256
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
    """P(X ≤ x), in the broadcast shape of `x` (log scale) and `delta`.

    Examples
    --------
    >>> print(stcore.hypoexp.cdf(1.0, 0.5).round(3))
    0.594
    """
    return _apply("cdf", "x", x, delta)


def sf(x: ArrayLike, delta: ArrayLike) -> Any:
    """P(X > x), in the broadcast shape of `x` (log scale) and `delta`.

    Examples
    --------
    >>> print(stcore.hypoexp.sf(1.0, 0.5).round(3))
    0.406
    """
    return _apply("sf", "x", x, delta)


def logsf(x: ArrayLike, delta: ArrayLike) -> Any:
    """log P(X > x), which stays finite where `sf` underflows.

    Examples
    --------
    >>> print(stcore.hypoexp.logsf(1000.0, 1.0).round(3))
    -1000.0
    """
    return _apply("logsf", "x", x, delta)


def pdf(x: ArrayLike, delta: ArrayLike) -> Any:
    """The density of X, in the broadcast shape of `x` (log scale) and `delta`.

    Examples
    --------
    >>> print(stcore.hypoexp.pdf(1.0, 0.5).round(3))
    0.541
    """
    return _apply("pdf", "x", x, delta)


def ppf(u: ArrayLike, delta: ArrayLike) -> Any:
    """The x with P(X ≤ x) = `u`. Close to u = 1, `isf` keeps more digits.

    Examples
    --------
    >>> print(stcore.hypoexp.ppf(0.99, 0.7).round(3))
    3.615
    """
    return _apply("ppf", "u", u, delta)


def isf(survival: ArrayLike, delta: ArrayLike) -> Any:
    """The x with P(X > x) = `survival`.

    Examples
    --------
    >>> print(stcore.hypoexp.isf(0.01, 0.7).round(3))
    3.615
    """
    return _apply("isf", "survival", survival, delta)


@dataclass(frozen=True)
class HypoExponential(MarginalDistribution):
    delta: float

    def sf(self, x: Array, site: Array) -> Floats:
        return sf(x, self.delta)

    @cached_property
    def _table(self) -> Floats:
        return sf(np.arange(0, _TABLE_END + 2 * _TABLE_STEP, _TABLE_STEP), self.delta)

    def quick_sf(self, x: Array, site: Array) -> Floats:
        survival = look_up(x, self._table.astype(x.dtype, copy=False), _TABLE_STEP)
        if x.size and x.max() > _TABLE_END:
            survival[x > _TABLE_END] = self.sf(x[x > _TABLE_END], site)
        return survival

    def isf(self, survival: Floats, site: Array) -> Floats:
        return isf(survival, self.delta)

    def cdf(self, x: Array, site: Array) -> Floats:
        return cdf(x, self.delta)

    def logsf(self, x: Array, site: Array) -> Floats:
        return logsf(x, self.delta)
