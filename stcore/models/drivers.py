"""A model as a function of independent Gaussian AR(1) processes, which a sampler of rare events can push."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stcore._utils.arguments import Array, Floats


@dataclass(frozen=True, eq=False)
class Driver:
    """A process with standard normal margins. With `rho` 1, it keeps one value for a whole block.

    Attributes
    ----------
    factors : (kinds, sites, sites) array or None
        Lower factors of the innovations' correlation on each kind of day. None for one series for all sites.
    raises : {"r", "w", ""}
        The part of the mixture that high values of it raise, if any. That is only where a search starts.
    """

    rho: float
    raises: str
    factors: Floats | None = None


class Draw(Protocol):
    def __call__(self, name: str, kinds: Array | None = None) -> Array:
        """A driver as (times, blocks, sites or 1) float32, given the (times, blocks) kinds of the days."""


@dataclass(frozen=True, eq=False)
class Drivers:
    """`mix` draws each of `by_name` once, and gives the model's (times, blocks, sites) values."""

    by_name: Mapping[str, Driver]
    mix: Callable[[Draw], Array]


def coefficient(time_range: Floats | float) -> Floats:
    """Of an AR(1) process."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.exp(-1 / np.asarray(time_range, float)))
