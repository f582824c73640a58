"""The Matérn function, interpolated where that is cheaper than a Bessel function at every point."""

import math

import numpy as np

from stcore._checks import Floats

_DIGITS = 28.0  # the interpolation error falls like exp(-_DIGITS)
_CHUNK = 16_384


def _log_scaled(x: Floats, smoothness: Floats) -> Floats:
    """log M(x) + x, which grows slowly and is analytic in log x within π/2 of the real line."""
    from scipy.special import gammaln, kve

    bessel = np.where(x > 1e8, np.sqrt(np.pi / (2 * x)), kve(smoothness, x))
    value = np.log(2 * bessel) + smoothness * np.log(x / 2) - gammaln(smoothness)
    return np.where(np.isinf(bessel), x, value)  # K overflows only where M is within 1e-11 of 1


def _chebyshev_sum(coefficients: Floats, t: Floats) -> Floats:
    """Clenshaw's recurrence. It works element by element, so no row depends on the others."""
    sums = np.empty((len(coefficients), len(t)))
    for start in range(0, len(t), _CHUNK):
        twice = 2 * t[start : start + _CHUNK]
        last, before, work = np.zeros((3, len(coefficients), len(twice)))
        for column in coefficients.T[::-1, :, None]:
            np.multiply(last, twice, out=work)
            work -= before
            work += column
            last, before, work = work, last, before
        sums[:, start : start + _CHUNK] = last - before * twice / 2
    return sums


def _interpolated(h: Floats, scale: Floats, smoothness: Floats) -> Floats | None:
    """`_log_scaled` for (K, 1) parameters at (P,) distances, or None if P is too small to gain."""
    ordinary = h[(h > 0) & np.isfinite(h)]
    if not ordinary.size:
        return None
    low, high = math.log(ordinary.min()), math.log(ordinary.max())
    middle, half = (low + high) / 2, max((high - low) / 2, 0.1)
    n_nodes = math.ceil(_DIGITS / math.asinh(math.pi / 2 / half)) + 1
    if 2 * n_nodes > len(h):
        return None
    angles = np.pi * (np.arange(n_nodes) + 0.5) / n_nodes
    values = _log_scaled(np.exp(middle + half * np.cos(angles)) / scale, smoothness)
    weights = np.cos(np.outer(np.arange(n_nodes), angles)) * (2 / n_nodes)
    weights[0] /= 2
    coefficients = (values[:, None, :] * weights).sum(axis=-1)
    return _chebyshev_sum(coefficients, np.clip((np.log(h) - middle) / half, -1, 1))


def matern(h: Floats, scale: Floats, smoothness: Floats) -> Floats:
    """M(h/scale), with M(x) = 2 (x/2)^ν K_ν(x) / Γ(ν). The caller handles h = 0 and scale = 0."""
    x = h / scale
    shape = np.broadcast_shapes(x.shape, smoothness.shape)
    scales, orders = np.broadcast_arrays(scale, smoothness)
    logs = None
    if scales.size == 1 or (scales.ndim > h.ndim and math.prod(scales.shape[-h.ndim :]) == 1):
        logs = _interpolated(h.ravel(), scales.reshape(-1, 1), orders.reshape(-1, 1))
    logs = _log_scaled(x, smoothness) if logs is None else logs.reshape(shape)
    return np.minimum(np.exp(logs - x), 1.0)
