"""A data set: values at sites, in blocks of consecutive time steps."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats, float_array
from stcore._utils.errors import InputError
from stcore.data.design import Design
from stcore.data.sites import Sites


def checked_values(values: Any, sites: Sites) -> NDArray[Any]:
    """`values` as a contiguous (blocks, times, sites) float array without infinities."""
    if not isinstance(sites, Sites):
        raise InputError("sites must be a stcore.Sites, such as Sites.from_xy(xy).")
    array = float_array("The values", values, keep_float32=True)
    if array.ndim != 3 or array.shape[2] != len(sites) or not array.size:
        raise InputError(
            f"The values must have shape (blocks, times, sites) with {len(sites)} sites, not {array.shape}."
        )
    if (infinite := np.isinf(array)).any():
        block, time, site = np.unravel_index(infinite.argmax(), array.shape)
        raise InputError(
            f"{infinite.sum()} values are infinite, the first at site {sites.names[site]}, "
            f"block {block}, time {time}. Mark missing values with NaN."
        )
    return np.ascontiguousarray(array)


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Values at sites, as `stcore.read` returns them.

    Attributes
    ----------
    values : (blocks, times, sites) array
        NaN at the gaps.
    sites : Sites
    units : str
        Of the values; empty if unknown.
    step : str
        The length of a time step in words, such as "day" or "6 hours".
    blocks : tuple of str
        A label for each block, such as its year; empty if unknown.
    notes : tuple of str
        Each repair made while reading, with its count.
    """

    values: Floats
    sites: Sites
    _: KW_ONLY
    units: str = ""
    step: str = "day"
    blocks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        values = checked_values(self.values, self.sites).astype(np.float64, copy=False)
        object.__setattr__(self, "values", values)

    @cached_property
    def design(self) -> Design:
        """The data's sites, shape and gaps."""
        n_blocks, n_times, _ = self.values.shape
        return Design(self.sites, n_blocks, n_times, ~np.isnan(self.values))

    def __repr__(self) -> str:
        return repr(self.design).replace("Design", "Observations", 1)


def checked_data(data: Any) -> Observations:
    if not isinstance(data, Observations):
        raise InputError(
            "data must be Observations: from stcore.read, or stcore.Observations(values, sites)."
        )
    return data
