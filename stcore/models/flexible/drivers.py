"""The flexible model in terms of its drivers. kernels/weather.pxi has the same formulas."""

import numpy as np

from stcore._utils.arguments import Array
from stcore.data.sites import Sites
from stcore.gaussian.factors import TOLERANCE, pair_distances, pair_factors
from stcore.models.drivers import Draw, Driver, Drivers, coefficient
from stcore.models.flexible.ingredients import Ingredients
from stcore.models.parameters import Values
from stcore.models.scale_mixture.drivers import mixed


def flexible_drivers(values: Values, sites: Sites) -> Drivers:
    from scipy.special import ndtr

    row, distances = Ingredients.of(values), pair_distances(sites)
    fast_rho, slow_rho, slow, local, by_strength, by_chance, n_sizes = row.weather[0].tolist()
    storms, _ = pair_factors(row.storm_correlations(distances)[0], sites, TOLERANCE, np.float32)
    by_name = {
        "fast": Driver(fast_rho, "r"),
        "slow": Driver(slow_rho, "r"),
        "chance": Driver(0.0, ""),
        "storms": Driver(float(coefficient(values["psi2"])), "w", storms),
    }
    if row.is_regional:
        regional, _ = pair_factors(row.regional_correlations(distances), sites, TOLERANCE, np.float32)
        by_name["regional"] = Driver(fast_rho, "r", regional)

    def mix(draw: Draw) -> Array:
        fast, spell, chance = (1 - slow) ** 0.5 * draw("fast"), slow**0.5 * draw("slow"), draw("chance")
        apart = np.clip(2 * local - ndtr(-chance), 0, 1)
        sizes = np.clip(n_sizes / 2 - by_strength * (spell + fast) - by_chance * chance, 0, n_sizes - 1)
        r = spell + np.sqrt(1 - apart) * fast
        if row.is_regional:
            r = r + np.sqrt((1 - slow) * apart) * draw("regional")
        return mixed(values["delta"], r, draw("storms", sizes[..., 0].astype(np.intp)).copy())

    return Drivers(by_name, mix)
