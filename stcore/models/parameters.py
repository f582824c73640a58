"""The models' parameters: their meaning, their valid values, and the check of a table of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stcore._checks import Floats, float_array
from stcore._errors import InputError

Columns = Mapping[str, Floats]  # parameter name to K values


@dataclass(frozen=True)
class Parameter:
    symbol: str
    meaning: str
    low: float
    high: float
    low_is_valid: bool = True

    def check(self, name: str, values: Any) -> Floats:
        array = float_array(name, values)
        above_low = np.greater_equal if self.low_is_valid else np.greater
        ends = np.array([array.min(), array.max()]) if array.size else array
        if np.all(np.isfinite(ends) & above_low(ends, self.low) & (ends <= self.high)):
            return array
        row = np.argmin(np.isfinite(array) & above_low(array, self.low) & (array <= self.high))
        interval = f"{'[' if self.low_is_valid else '('}{self.low:g}, {self.high:g}]".replace("inf]", "∞)")
        place = f" (row {row})" if array.size > 1 else ""
        raise InputError(f"{name} must lie in {interval}, not {array.flat[row]:g}{place}.")


PARAMETERS = {
    "delta": Parameter("δ", "weight of R", 0, 1),
    "phi": Parameter("φ", "range of R", 0, np.inf),
    "psi1": Parameter("ψ1", "range of W in space", 0, np.inf),
    "psi2": Parameter("ψ2", "range of W in time", 0, np.inf),
    "nugget": Parameter("nugget", "share of W's variance that is local", 0, 1),
    "nu": Parameter("ν", "degrees of freedom", 0, np.inf, low_is_valid=False),
    "angle": Parameter("angle", "direction of W's longest range", -360, 360),
    "ratio": Parameter("ratio", "W's longest range over its shortest", 1, np.inf),
    "interaction": Parameter("β", "interaction of space and time", 0, 1),
}
for _suffix, _place in {"_r": "of R", "1": "of W in space", "2": "of W in time"}.items():
    PARAMETERS[f"power{_suffix}"] = Parameter(f"power{_suffix}", f"power {_place}", 0, 2, False)
    PARAMETERS[f"smoothness{_suffix}"] = Parameter(
        f"smoothness{_suffix}", f"smoothness {_place}", 0, 50, False
    )

MARGINAL = {"sigma": ("σ", "scale of the excesses"), "xi": ("ξ", "shape of the excesses")}


def describe(name: str) -> tuple[str, str]:
    """The symbol and meaning of a parameter of the dependence or of the margins."""
    return MARGINAL[name] if name in MARGINAL else (PARAMETERS[name].symbol, PARAMETERS[name].meaning)


def rows_of(columns: Columns, rows: Any) -> dict[str, Floats]:
    """Contiguous copies of some rows of a table."""
    return {name: np.ascontiguousarray(column[rows]) for name, column in columns.items()}
