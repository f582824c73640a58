"""The margin of a scale mixture, as the seam takes it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore._utils.errors import InputError
from stcore.models.parameters import Values
from stcore.models.scale_mixture import hypoexp
from stcore.models.scale_mixture.parameters import PARAMETERS
from stcore.models.simulator import Law
from stcore_ext.margins import look_up

_TABLE_END, _TABLE_STEP = 24.0, 1 / 256


def mixing_weight(values: Values) -> float:
    if "delta" not in values:
        raise InputError("The dependence class needs a value of delta.")
    return float(PARAMETERS["delta"].check("delta", values["delta"]))


@dataclass(frozen=True)
class HypoExponential(Law):
    delta: float

    def sf(self, x: Array, site: Array) -> Floats:
        return hypoexp.sf(x, self.delta)

    @cached_property
    def _table(self) -> Floats:
        return hypoexp.sf(np.arange(0, _TABLE_END + 2 * _TABLE_STEP, _TABLE_STEP), self.delta)

    def quick_sf(self, x: Array, site: Array) -> Floats:
        survival = np.empty(x.shape)
        look_up(x.reshape(-1), self._table, _TABLE_STEP, survival.reshape(-1))
        if x.size and x.max() > _TABLE_END:
            survival[x > _TABLE_END] = self.sf(x[x > _TABLE_END], site)
        return survival

    def isf(self, survival: Floats, site: Array) -> Floats:
        return hypoexp.isf(survival, self.delta)

    def cdf(self, x: Array, site: Array) -> Floats:
        return hypoexp.cdf(x, self.delta)

    def logsf(self, x: Array, site: Array) -> Floats:
        return hypoexp.logsf(x, self.delta)
