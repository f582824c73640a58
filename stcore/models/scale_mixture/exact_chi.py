"""χ(u) of the paper's models, by conditional sampling.

χ(u) = P(X₂ > x | X₁ > x) with x the u-quantile. The first point is drawn from its exact law above x, so
no draw is wasted however high the level, and the second from its law given the first. Every distance,
lag and level uses the same quasi-random points, which makes the curves smooth.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats
from stcore._utils.seeds import Seed, seed_sequence
from stcore.models.parameters import Values
from stcore.models.protocol import ChiQuery
from stcore.models.scale_mixture import hypoexp
from stcore.models.scale_mixture.equations import Processes
from stcore_ext import _engine

_N_SHIFTS = 16  # independent copies of the points, whose spread gives the error
_BITS = 30
_PARETO_FROM = 1e12  # beyond this, a Student-t tail is a power law to rounding


def upper_quantile(survival: Floats, nu: float) -> Floats:
    from scipy.special import ndtri, stdtrit

    survival = np.clip(survival, 1e-300, 1 - 1e-16)
    return -(ndtri(survival) if nu == math.inf else stdtrit(nu, survival))


@dataclass(frozen=True, eq=False)
class _Partner:
    """One process at a second point, given its value at the first."""

    nu: float
    first: Floats  # on the Gaussian or Student-t scale
    innovation: Floats
    beyond: Floats | None  # −log of the tail probability lost where `first` was capped

    @classmethod
    def of(cls, exponential: Floats, innovation: Floats, nu: float) -> _Partner:
        """Given T₁, a Student-t T₂ has ν + 1 degrees of freedom and a scale that grows with T₁."""
        if nu == math.inf:
            return cls(nu, upper_quantile(np.exp(-exponential), nu), innovation, None)
        from scipy.special import stdtr

        tail = np.maximum(np.minimum(np.exp(-exponential), -np.expm1(-exponential)), 1e-300)
        capped = np.maximum(tail, stdtr(nu, -_PARETO_FROM))  # a small ν would overflow
        first = np.copysign(upper_quantile(capped, nu), exponential - math.log(2))
        beyond = np.log(capped / tail) if (capped > tail).any() else None
        return cls(nu, first, innovation * np.sqrt((nu + first**2) / (nu + 1)), beyond)

    def exponential(self, rho: float) -> Floats:
        values = rho * self.first + math.sqrt(max(1 - rho**2, 0)) * self.innovation
        _engine.to_exponential(values, self.nu, 0 if self.nu == math.inf else math.log(self.nu))
        if self.beyond is None:
            return values
        lower = -np.log1p(np.expm1(-np.minimum(values, 1)) * np.exp(-self.beyond))
        return np.where(values > math.log(2), values + self.beyond, lower)


def parts_above(x: float, delta: float, light_tail: Floats, heavy_tail: Floats) -> tuple[Floats, Floats]:
    """R and W given δR + (1−δ)W > x, by inversion of two uniform survival probabilities.

    With weights a ≥ b, the lighter variable has a density ∝ exp(−v − max(x − bv, 0)/a). The heavier one
    is then exponential beyond what it must make up.
    """
    a, b = max(delta, 1 - delta), min(delta, 1 - delta)
    rate, enough = max(1 - b / a, 1e-7), x / max(b, 1e-300)
    alone = math.exp(-rate * enough)  # both masses are relative to exp(−x/a)
    mass = light_tail * (alone - math.expm1(-rate * enough) / rate)
    shared = -np.log(alone + rate * np.maximum(mass - alone, 0)) / rate
    light = np.where(mass < alone, enough + np.log(np.maximum(alone / mass, 1)), np.maximum(shared, 0))
    heavy = np.maximum(x - b * light, 0) / a - np.log(heavy_tail)
    return (heavy, light) if delta >= 0.5 else (light, heavy)


@cache
def sobol_net(power: int) -> NDArray[np.int64]:
    """(4, 2^power) digits of Sobol's points. SciPy's are the same, but take longer to import than to use."""
    net = np.zeros((4, 1), np.int64)
    second, third, fourth = [1], [1, 3], [1, 3, 1]  # direction numbers, by Joe and Kuo (2008)
    for bit in range(power):
        numbers = np.array([[1], [second[bit]], [third[bit]], [fourth[bit]]])
        net = np.hstack([net, net ^ numbers << _BITS - 1 - bit])
        second.append(2 * second[-1] ^ second[-1])
        third.append(2 * third[-1] ^ 4 * third[-2] ^ third[-2])
        fourth.append(4 * fourth[-2] ^ 8 * fourth[-3] ^ fourth[-3])
    return net


def _points(n_samples: int, seed: Seed) -> tuple[Floats, Floats]:
    """Survival probabilities (4, shifts, points) and their weights: Sobol points with digital shifts.

    Squaring the first three puts more points far in the tails, where a small χ comes from.
    """
    digits = sobol_net(math.ceil(math.log2(n_samples / _N_SHIFTS)))[:, None]
    shifts = np.random.default_rng(seed_sequence(seed)).integers(2**_BITS, size=(4, _N_SHIFTS, 1))
    points = ((digits ^ shifts) + 0.5) / 2**_BITS
    weights = points[:3].prod(axis=0)
    points[:3] **= 2
    return points, weights / weights.mean(axis=1, keepdims=True)


def _correlations(
    model: Processes, values: Mapping[str, float], distances: Floats, lags: Floats, direction: float
) -> tuple[Floats, ...]:
    """Of R and of W, both (distances, lags)."""
    h, angle = distances[:, None], math.radians(direction)
    dx, dy = h * math.cos(angle), h * math.sin(angle)
    if model.separable:
        w = model.w_in_space(values).at(dx, dy) * model.w_in_time(values)(lags)
    else:
        w = model.gneiting(values).at(dx, dy, lags)
    return np.broadcast_arrays(model.correlation_of_r(values)(h if model.r_over == "space" else lags), w)


def conditional_chi(model: Processes, values: Values, query: ChiQuery) -> tuple[Floats, Floats]:
    """χ (levels, distances, lags) and its standard errors."""
    levels, angle = query.levels, values.get("angle", 0) if query.direction is None else query.direction
    rho_r, rho_w = _correlations(model, values, query.distances, query.lags, angle)
    delta, (points, weights) = values["delta"], _points(query.n_samples, query.seed)
    nu_r, nu_w = (float(nu) for nu in model.degrees(values))
    innovations = upper_quantile(points[1], nu_r + 1), upper_quantile(points[2], nu_w + 1)
    estimates = np.empty((len(levels), *rho_w.shape, _N_SHIFTS))
    for level, table in zip(levels, estimates, strict=True):
        x = float(hypoexp.ppf(level, delta))
        first = parts_above(x, delta, points[0], points[3])
        r, w = map(_Partner.of, first, innovations, (nu_r, nu_w))
        for rho in np.unique(rho_r):
            missing = x - delta * r.exponential(rho)
            for cell in map(tuple, np.argwhere(rho_r == rho)):
                both = (1 - delta) * w.exponential(rho_w[cell]) > missing
                table[cell] = np.einsum("ij,ij->i", weights, both) / weights.shape[1]
    chi = np.minimum(estimates.mean(axis=-1), 1)
    errors = estimates.std(axis=-1, ddof=1) / math.sqrt(_N_SHIFTS)
    errors[chi == 0] = (10 / weights.size) ** 2  # no hit is not certainty: ten points reach a tail this thin
    return chi, errors
