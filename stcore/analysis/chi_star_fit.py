"""A model's χ* against the data's: a check on more than the pairs that the fit has seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._checks import Floats, require_memory, whole_number
from stcore._progress import progress_bar
from stcore.data.observations import Observations
from stcore.models.margin_fitting import require_observations
from stcore.models.model import Model, checked_model
from stcore.models.parameters import Columns
from stcore.simulation.parallel import fan_out
from stcore.simulation.samplers import sampler_for_table
from stcore.simulation.seeds import Key, Seed, stream_key
from stcore.summaries.chi_star import STAR_LAGS, STAR_LEVELS, ChiStarSummary, nearest_neighbours
from stcore.summaries.grid import Lags, Levels
from stcore.summaries.pairs import checked_grid

_VALUES_PER_TASK = 2_000_000


@dataclass(frozen=True, eq=False)
class ChiStarFit:
    """Observed and simulated χ*.

    Attributes
    ----------
    observed, expected, lower, upper : (levels, sites, lags) arrays
        The data's χ*; and the mean and the central 95 % of the simulated ones.
    site_rmse : (levels, sites, lags) array
        The root mean squared difference between the simulated values and the observed one.
    rmse : (levels, lags) array
        Its mean over the sites.
    levels, lags : arrays
    names : tuple of str
    """

    observed: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    site_rmse: Floats
    rmse: Floats
    levels: Floats
    lags: NDArray[np.int64]
    names: tuple[str, ...]


def chi_star_fit(
    data: Observations,
    model: Model,
    params: Mapping[str, float],
    *,
    levels: Levels = STAR_LEVELS,
    lags: Lags = STAR_LAGS,
    neighbours: int = 4,
    n_simulations: int = 1000,
    seed: Seed = None,
    n_jobs: int | None = -1,
) -> ChiStarFit:
    """Compare the data's `chi_star` with that of data sets simulated at `params`, with the same gaps.

    The RMSE includes the simulations' own spread, so it is not 0 even for the true model. Use it to
    compare models on one data set.
    """
    require_observations(data)
    design, count = data.design, whole_number("n_simulations", n_simulations)
    nearest = nearest_neighbours(data.sites, neighbours)
    summary = ChiStarSummary(design, checked_grid(data.values, design, levels, 1, lags), nearest)
    row = {name: np.array([value]) for name, value in checked_model(model)._values(params).items()}
    sampler, key = sampler_for_table(model, row, design), stream_key(seed)
    observed = summary.of(data.values)
    require_memory(32 * count * observed.size, f"χ* of {count:,} simulations", "Use fewer simulations.")

    step = max(1, _VALUES_PER_TASK // data.values.size)
    tasks = ((sampler, row, key, summary, first, min(step, count - first)) for first in range(0, count, step))
    parts = []
    with progress_bar("Simulating χ*", count) as advance:
        long_tasks = sampler.seconds_per_replicate > 0.2
        for part in fan_out(_simulate, tasks, n_jobs=n_jobs, long_tasks=long_tasks):
            parts.append(part)
            advance(len(part))
    simulated = np.concatenate(parts)

    defined = ~np.isnan(simulated).all(axis=0)
    lower, upper = bounds = np.full((2, *observed.shape), np.nan)
    bounds[:, defined] = np.nanquantile(simulated[:, defined], [0.025, 0.975], axis=0)
    site_rmse = np.sqrt(_mean((simulated - observed) ** 2, 0))
    axes = np.array(summary.grid.levels), np.array(summary.grid.lags), data.sites.names
    return ChiStarFit(observed, _mean(simulated, 0), lower, upper, site_rmse, _mean(site_rmse, 1), *axes)


def _simulate(sampler: Any, row: Columns, key: Key, summary: ChiStarSummary, first: int, size: int) -> Floats:
    values = np.empty((size, *summary.design.shape), np.float32)
    sampler.fill({name: np.repeat(value, size) for name, value in row.items()}, key, values, first)
    if summary.design.observed is not None:
        values.reshape(size, -1)[:, np.flatnonzero(~summary.design.observed)] = np.nan
    return np.array([summary.of(one) for one in values])


def _mean(values: Floats, axis: int) -> Floats:
    """`numpy.nanmean`, without its warning where all are NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.count_nonzero(~np.isnan(values), axis)
