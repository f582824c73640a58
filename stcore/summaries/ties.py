"""A record's ties at its thresholds, which simulations get as they get its gaps.

Rounding hides the order of the values that are tied at a threshold. So the record's ties are broken once,
at random, and the kernel shuffles the same ranks in each simulation. The two then have one law.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats


def tie_bands(values: NDArray[Any], wanted: NDArray[np.int32]) -> NDArray[np.int32] | None:
    """(levels, sites, 2): how many values lie above those tied at a threshold, and how many with them.

    It is 0, 0 where no tie straddles the threshold, or where the level below has that same tie.
    """
    series = -np.sort(-values.reshape(-1, values.shape[-1]).T, axis=1)  # falling, with the gaps last
    bands = np.zeros((*wanted.shape, 2), np.int32)
    for band, counts in zip(bands, wanted, strict=True):
        threshold = series[np.arange(len(series)), counts][:, None]
        ends = np.column_stack([(series > threshold).sum(axis=1), (series >= threshold).sum(axis=1)])
        band[...] = ends * (ends[:, 0] < counts)[:, None]
    bands[1:] *= (bands[1:] != bands[:-1]).any(axis=2, keepdims=True)
    return bands if bands.any() else None


def with_ties_broken(values: NDArray[Any], site_keys: NDArray[np.uint32]) -> Floats:
    """Each site's ranks in (data sets, blocks, times, sites). The same values always get the same ones."""
    series = values.reshape(len(values), -1, values.shape[-1])
    luck = np.column_stack([np.random.default_rng(key).random(series.shape[1]) for key in site_keys])
    order = np.lexsort((np.broadcast_to(luck, series.shape), series), axis=1)
    return np.where(np.isnan(series), np.nan, np.argsort(order, axis=1)).reshape(values.shape)
