"""What kind of thing the values are, and which of their tails is studied."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from stcore._utils.arguments import one_of
from stcore.data.observations import Observations

TAILS = ("upper", "lower")
_WATER = r"(?:[\d./]+ ?)?(?:mm|millimet\w+|kg ?m\^?\**-2|kg/m\^?[2²]|l/m\^?[2²])"
_LENGTH = r"(?:[\d./]+ ?)?(?:cm|m|in|inch|inches)"
_PER_STEP = {"day": r" ?(?:/ ?d|/ ?day|d-1|day-1|per day)", "hour": r" ?(?:/ ?h|/ ?hr|/ ?hour|h-1|per hour)"}
_SPEED = r"(?:[\d./]+ ?)?(?:m/s|m ?s\^?\**-1|km/h|km h-1|kt|kts|kn|knots?|mph|m\^?[3³]/s|m3 s-1)"
_TEMPERATURE = r"(?:[\d./]+ ?)?(?:°|deg(?:rees?)?[ _]?)?(?:c|f|k|celsius|fahrenheit|kelvin)"
_NEAR_ZERO = 1 / 8  # the 0.1 quantile as a share of the 0.9 quantile: 0 for rain, about 0.4 for gusts


@dataclass(frozen=True)
class Quantity:
    """Inside the margins, values are multiplied by `sign`, so that the extremes are always the high ones.

    Attributes
    ----------
    proportional : bool
        Values start at 0, as rain does, so that a wetter climate multiplies them. Others are shifted.
    never_negative : bool
    total_units : str or None
        Of a sum over time steps; None if such a sum means nothing.
    """

    tail: str = "upper"
    proportional: bool = False
    never_negative: bool = False
    total_units: str | None = None

    @classmethod
    def of(cls, data: Observations, tail: str = "upper") -> Quantity:
        is_upper = one_of("tail", tail, TAILS) == "upper"
        known = data.values[~np.isnan(data.values)]
        if not known.size or (least := known.min()) < 0:
            return cls(tail)
        low, high = np.quantile(known[:: 1 + known.size // 200_003], [0.1, 0.9])
        starts_at_zero = bool(low <= _NEAR_ZERO * high)
        units = re.sub(_PER_STEP.get(data.step, "") + "$", "", data.units.strip())
        adds_up = _is(_WATER, units) or (starts_at_zero and (not units or _is(_LENGTH, units)))
        # A summer's temperatures are all positive too, but the coldest of a century need not be.
        is_bounded = bool(is_upper or adds_up or least == 0 or _is(_SPEED, units))
        return cls(tail, starts_at_zero and is_upper, is_bounded, units if adds_up else None)

    @property
    def sign(self) -> int:
        return 1 if self.tail == "upper" else -1

    @property
    def floor(self) -> float:
        return 0.0 if self.never_negative else -math.inf

    @property
    def adds_up(self) -> bool:
        return self.total_units is not None

    @property
    def beyond(self) -> str:
        return "above" if self.tail == "upper" else "below"


def has_ratios(quantity: Quantity, units: str) -> bool:
    """Whether "twice as much" means anything."""
    return quantity.never_negative and not _is(_TEMPERATURE, units)


def _is(pattern: str, units: str) -> bool:
    return re.fullmatch(pattern, units, re.IGNORECASE) is not None


def turned(data: Observations, tail: str) -> Observations:
    """The data with the sign that makes the extremes of `tail` the high values."""
    return data if one_of("tail", tail, TAILS) == "upper" else replace(data, values=-data.values)
