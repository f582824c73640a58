"""The flexible model's parameters, and what the samplers make of them. docs/models.md has the formulas."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stcore._utils.arguments import Floats
from stcore.models.drivers import coefficient
from stcore.models.parameters import Columns, Parameter, n_rows
from stcore.models.scale_mixture.parameters import PARAMETERS
from stcore_ext import _engine

N_SIZES, SIZE_STEP = 12, 0.55  # the ladder of storm sizes, in standard deviations of their logarithm
REGIONAL_POWER = 1.5

FLEXIBLE_PARAMETERS = {
    **{name: PARAMETERS[name] for name in ("delta", "phi", "psi1", "psi2", "power1", "nugget")},
    "psi1": Parameter("ψ1", "range of W in space on a middling day", 0, unit="km"),
    "nugget": replace(PARAMETERS["nugget"], flat_below=0.001),
    "shrink": Parameter("shrink", "how much storms shrink as they grow stronger", -10, 10),
    "vary": Parameter("vary", "how much their size varies besides", 0, 10),
    "slow": Parameter("slow", "share of R that changes slowly", 0, 1),
    "tau": Parameter("τ", "range of that slow part", 0, unit="steps"),
    "local": Parameter("local", "how far R differs from place to place", 0, 1),
    "reach": Parameter("reach", "range of R in space, where it differs", 0, unit="km"),
}
# Each ingredient's parameters, with the values that they have when it is switched off
INGREDIENTS = {
    "shape": {"power1": 1.0, "nugget": 0.0},
    "storm_size": {"shrink": 0.0, "vary": 0.0},
    "slow": {"slow": 0.0, "tau": 0.0},
    "regional": {"local": 0.0, "reach": 0.0},
}
_OFF = {name: value for ingredient in INGREDIENTS.values() for name, value in ingredient.items()}


@dataclass(frozen=True)
class Ingredients:
    """K rows of parameters, completed for the ingredients that are off."""

    columns: Columns
    n_sizes: int
    is_regional: bool

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Ingredients":
        columns = {name: np.atleast_1d(np.asarray(values, float)) for name, values in given.items()}
        off = {name: np.full(n_rows(columns), value) for name, value in _OFF.items()}
        return cls(off | columns, N_SIZES if "shrink" in given else 1, "local" in given)

    @property
    def _step(self) -> Floats:
        """Between the logarithms of neighbouring sizes."""
        return SIZE_STEP * np.hypot(self.columns["shrink"], self.columns["vary"])

    @property
    def weather(self) -> Floats:
        """(K, 7), as the kernel takes it."""
        c, step = self.columns, np.maximum(self._step, 1e-300)
        rhos, slopes = (coefficient(c["phi"]), coefficient(c["tau"])), (c["shrink"] / step, c["vary"] / step)
        return np.column_stack([*rhos, c["slow"], c["local"], *slopes, np.full(len(step), self.n_sizes)])

    @property
    def ranges(self) -> Floats:
        """(K, sizes) km, rising."""
        rungs = np.arange(self.n_sizes) - (self.n_sizes - 1) / 2
        return self.columns["psi1"][:, None] * np.exp(np.outer(self._step, rungs))

    def storm_correlations(self, distances: Floats) -> Floats:
        """(K, sizes, distances)."""
        return _powered(distances, self.ranges, self.columns["power1"], self.columns["nugget"])

    def regional_correlations(self, distances: Floats) -> Floats:
        """(K, distances)."""
        reach = self.columns["reach"]
        return _powered(distances, reach[:, None], np.full(len(reach), REGIONAL_POWER), 0 * reach)[:, 0]


def _powered(distances: Floats, ranges: Floats, power: Floats, nugget: Floats) -> Floats:
    """As `PoweredExponential` with a `Nugget`, but with one power of the distances for all the ranges."""
    apart = distances > 0
    with np.errstate(divide="ignore", over="ignore"):
        lengths = np.exp(np.outer(power, np.log(np.where(apart, distances, 1))))
        values = _engine.decays(lengths, np.exp(-power[:, None] * np.log(ranges)), 1 - nugget)
    values[..., ~apart] = 1
    return values
