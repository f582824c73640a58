"""χ(u) of the flexible model, by conditional sampling.

The first point is drawn from its exact law above the level, and then the weather that led to it. Given
that weather, W at the second point is Gaussian, so its chance of making up the rest has a closed form.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stcore._utils.arguments import Floats
from stcore.models.drivers import coefficient
from stcore.models.flexible.ingredients import Ingredients
from stcore.models.parameters import Values, row_of
from stcore.models.scale_mixture import hypoexp
from stcore.models.scale_mixture.exact_chi import parts_above, upper_quantile
from stcore.models.structure import ChiQuery
from stcore_ext import _engine

_FORGOTTEN = 3.5  # ranges in time, after which a storm's size has left W's correlation to 0.1 %
_LONGEST_PAST = 2000


def _onward(values: Floats, rho: float, noise: Floats) -> Floats:
    return rho * values + math.sqrt(max(1 - rho**2, 0)) * noise


@dataclass(frozen=True, eq=False)
class _Weather:
    """The kernel's `draw_weather`, for many days at once, each given R's Gaussian at one site."""

    row: Ingredients
    values: Values
    parts: Floats  # (3, days): S, A, and F at that site
    chance: Floats

    @classmethod
    def given(cls, row: Ingredients, gaussian: Floats, rng: np.random.Generator) -> "_Weather":
        free = cls(
            row,
            row_of(row.columns, 0),
            rng.standard_normal((3, len(gaussian))),
            rng.standard_normal(len(gaussian)),
        )
        weights = free.weights(free.chance)
        return replace(free, parts=free.parts + weights * (gaussian - (weights * free.parts).sum(axis=0)))

    def weights(self, chance: Floats) -> Floats:
        from scipy.special import ndtr

        slow, local = self.values["slow"], np.clip(2 * self.values["local"] - ndtr(-chance), 0, 1)
        return np.sqrt([np.full(len(chance), slow), (1 - slow) * (1 - local), (1 - slow) * local])

    def size_shares(self, rng: np.random.Generator) -> Floats:
        """(days, sizes): how much of W's variance came from storms of each size. AR(1) runs backwards too."""
        fast_rho, slow_rho, share, _, by_strength, by_chance, n_sizes = self.row.weather[0]
        (slow, fast, _), chance, day = self.parts, self.chance, np.arange(len(self.chance))
        shares, kept = np.zeros((len(day), int(n_sizes))), float(coefficient(self.values["psi2"])) ** 2
        n_past = min(math.ceil(_FORGOTTEN * self.values["psi2"]), _LONGEST_PAST)
        for past in range(n_past + 1):
            place = by_strength * (math.sqrt(share) * slow + math.sqrt(1 - share) * fast) + by_chance * chance
            size = np.clip(n_sizes / 2 - place, 0, n_sizes - 1).astype(int)
            shares[day, size] += kept**past * (1 - kept if past < n_past else 1)
            first, second, chance = rng.standard_normal((3, len(day)))
            slow, fast = _onward(slow, slow_rho, first), _onward(fast, fast_rho, second)
        return shares

    def r_elsewhere(self, regional: float, lag: float, noise: Floats) -> Floats:
        """R after `lag` steps, at a site where F has the correlation `regional`. `noise` is (4, days)."""
        fast_rho, slow_rho = self.row.weather[0, :2] ** lag
        parts = list(map(_onward, self.parts, (slow_rho, fast_rho, fast_rho * regional), noise))
        r = (self.weights(noise[3] if lag else self.chance) * parts).sum(axis=0)
        _engine.to_exponential(r)
        return r


def flexible_chi(values: Values, query: ChiQuery) -> tuple[Floats, Floats]:
    """χ (levels, distances, lags) and its standard errors."""
    from scipy.special import ndtr

    row, delta, size = Ingredients.of(values), values["delta"], query.n_samples
    storms, regional = (
        row.storm_correlations(query.distances)[0],
        row.regional_correlations(query.distances)[0],
    )
    chi, errors = np.empty((2, len(query.levels), len(query.distances), len(query.lags)))
    for i, level in enumerate(query.levels):
        rng, x = np.random.default_rng(query.seed), float(hypoexp.ppf(level, delta))
        strata = [(rng.permutation(size) + rng.uniform(1e-9, 1, size)) / size for _ in range(2)]
        r, w = (upper_quantile(np.exp(-part), math.inf) for part in parts_above(x, delta, *strata))
        weather, noise = _Weather.given(row, r, rng), rng.standard_normal((4, size))
        same_day = weather.size_shares(rng) @ storms
        for j, k in np.ndindex(chi.shape[1:]):
            missing = x - delta * weather.r_elsewhere(regional[j], float(query.lags[k]), noise)
            needed = upper_quantile(np.exp(-np.maximum(missing, 0) / max(1 - delta, 1e-12)), math.inf)
            rho = same_day[:, j] * coefficient(values["psi2"]) ** query.lags[k]
            chances = ndtr((rho * w - needed) / np.sqrt(np.maximum(1 - rho**2, 1e-24)))
            chi[i, j, k], errors[i, j, k] = chances.mean(), chances.std() / math.sqrt(size)
    return chi, errors
