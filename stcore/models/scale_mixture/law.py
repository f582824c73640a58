"""The margin of a scale mixture, as the seam takes it."""

from dataclasses import dataclass

from stcore._utils.arguments import Array, Floats
from stcore._utils.errors import InputError
from stcore.models.parameters import Values
from stcore.models.scale_mixture import hypoexp
from stcore.models.scale_mixture.parameters import PARAMETERS
from stcore.models.simulator import Law


def mixing_weight(values: Values) -> float:
    if "delta" not in values:
        raise InputError("The dependence class needs a value of delta.")
    return float(PARAMETERS["delta"].check("delta", values["delta"]))


@dataclass(frozen=True)
class HypoExponential(Law):
    delta: float

    def sf(self, x: Array, site: Array) -> Floats:
        return hypoexp.sf(x, self.delta)

    def isf(self, survival: Floats, site: Array) -> Floats:
        return hypoexp.isf(survival, self.delta)

    def cdf(self, x: Array, site: Array) -> Floats:
        return hypoexp.cdf(x, self.delta)

    def logsf(self, x: Array, site: Array) -> Floats:
        return hypoexp.logsf(x, self.delta)
