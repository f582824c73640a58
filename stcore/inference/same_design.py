"""Checking that data have the design an estimator was trained for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import float_array
from stcore._utils.errors import InputError, listing
from stcore.data.design import Design
from stcore.data.observations import Observations, checked_values
from stcore.data.sites import Sites, positions_in
from stcore.summaries.chi import refuse_dry_level


def _another_design(difference: str) -> InputError:
    return InputError(
        f"The estimator was trained for another design: {difference}. Train one for these data."
    )


def site_order(given: Sites, trained: Sites) -> NDArray[np.intp]:
    """For each trained site, the given site at its place."""
    if len(given) != len(trained) or given.geographic != trained.geographic:
        raise _another_design(f"it has {trained!r}, and the data have {given!r}")
    order = positions_in(given, trained)
    if (absent := np.flatnonzero(order < 0)).size:
        raise _another_design(f"the data have no site at its {listing(trained.names[i] for i in absent)}")
    return order


def matching_values(x: Any, design: Design, lowest_level: float) -> NDArray[Any]:
    """One data set as a checked array, with its sites in the design's order."""
    if isinstance(x, Observations):
        x = x.values[..., site_order(x.sites, design.sites)]
    array = float_array("A data set", x, keep_float32=True)
    if array.shape != design.shape:
        raise _another_design(f"it takes (blocks, times, sites) = {design.shape}, not {array.shape}")
    values = checked_values(array, design.sites)
    differs = np.isnan(values) if design.observed is None else np.isnan(values) == design.observed
    if differs.any():
        sites = listing(design.sites.names[i] for i in np.flatnonzero(differs.any(axis=(0, 1))))
        raise _another_design(f"the gaps differ in {differs.sum():,} places, at sites {sites}")
    refuse_dry_level(values, design, lowest_level)
    return values


def data_sets(xs: Any) -> Any:
    """One data set or several, as a sequence of them."""
    if isinstance(xs, Observations):
        return [xs]
    if isinstance(xs, list | tuple) and xs and (isinstance(xs[0], Observations) or np.ndim(xs[0]) == 3):
        return xs
    array = float_array("The data", xs, keep_float32=True)
    if array.ndim == 4 and not len(array):
        raise InputError("There is no data set to estimate from.")
    return array if array.ndim == 4 else [array]


def is_same_design(one: Design, other: Design) -> bool:
    same_gaps = np.array_equal(np.asarray(one.observed), np.asarray(other.observed))
    return (
        one.shape == other.shape and same_gaps and np.allclose(one.sites.points, other.sites.points, rtol=0)
    )
