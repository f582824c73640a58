"""Fitting the margins to observations."""

import math
from collections.abc import Sequence

import numpy as np

from stcore._utils.arguments import Floats, one_of, probability
from stcore._utils.errors import InputError, listing
from stcore.data.observations import Observations, checked_data
from stcore.data.sites import Sites
from stcore.margins.margins import FEWEST_EXCESSES, SCALE_METHODS, THRESHOLD_METHODS, Margins, refitted
from stcore.margins.quantile_regression import quantile_regression
from stcore.margins.trend import trend_basis


def fit_margins(
    data: Observations,
    *,
    level: float = 0.9,
    thresholds: str = "regression",
    scale: str = "pooled",
    covariates: Sequence[str] = (),
) -> Margins:
    """Fit a threshold at each site, and a generalised Pareto tail with one shape for all sites.

    Parameters
    ----------
    data : Observations
    level : float
        The thresholds are quantiles at this level of all values, dry days included.
    thresholds : {"regression", "sitewise"}
        Linear quantile regression on the coordinates and covariates, or each site's own quantile.
    scale : {"pooled", "sitewise", "regression"}
        One scale, one for each site, or a log scale that is linear in the coordinates and covariates.
    covariates : sequence of str
        Names in ``data.sites.covariates``, such as "altitude".

    Returns
    -------
    Margins
    """
    checked_data(data)
    level = probability("level", level)
    methods = one_of("thresholds", thresholds, THRESHOLD_METHODS), one_of("scale", scale, SCALE_METHODS)
    names = (covariates,) if isinstance(covariates, str) else tuple(dict.fromkeys(covariates or ()))
    if names and "regression" not in methods:
        raise InputError(
            "Covariates enter only a regression, and neither the thresholds nor the scale is one. "
            "Drop the covariates, or use --scale regression."
        )
    sites = data.sites
    values = data.values.reshape(-1, len(sites))
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    if counts.sum() < FEWEST_EXCESSES:
        raise InputError(
            f"Too few exceedances: there are only {counts.sum()} values, and the margins need "
            f"{FEWEST_EXCESSES} above the thresholds. Use more data."
        )
    if thresholds == "regression":
        fitted = quantile_regression(values, trend_basis(sites, names), level)
    elif (short := np.flatnonzero(counts * (1 - level) < 1)).size:
        raise InputError(
            f"Sites {listing(sites.names[i] for i in short)} have too few values for a threshold of their "
            f"own at level {level:g}. Leave them out, or use --thresholds regression."
        )
    else:
        fitted = np.nanquantile(values, level, axis=0)
    _refuse_dry_thresholds(values, fitted, level, sites)
    start = Margins(level, 1.0, 0.0, data.units, sites, fitted, np.ones(len(sites)), *methods, names)
    margins = refitted(start, values)
    if margins.xi == -1:
        raise InputError(
            f"The excesses at level {level:g} have no GPD fit with xi > -1: they are too few, too coarsely "
            "rounded, or crowd against an upper limit. Lower the level, and check the largest values."
        )
    return margins


def _refuse_dry_thresholds(values: Floats, thresholds: Floats, level: float, sites: Sites) -> None:
    """Refuse thresholds that do not clear a site's smallest value: 0 for rain, on most days."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    lowest = np.fmin.reduce(values, axis=0)
    spread = np.fmax.reduce(values, axis=0) - lowest
    # A handful of values can all lie above a sound threshold.
    faulty = np.flatnonzero((thresholds <= lowest + 1e-13 * spread) & (counts >= 20))
    if not faulty.size:
        return
    dry = (np.count_nonzero(values == lowest, axis=0)[faulty] / counts[faulty]).max()
    enough = math.floor(1000 * dry + 2) / 1000
    if enough <= level:
        cure = "The regression does not describe these sites: use --thresholds sitewise, or add covariates."
    elif enough < 1:
        cure = f"Use a level of at least {enough:g} or a wetter season, or leave these sites out."
    else:
        cure = "Leave out the sites whose values never change."
    raise InputError(
        f"At level {level:g} the threshold does not rise above the smallest value ({lowest[faulty[0]]:g}, "
        f"as on a dry day) at sites {listing(sites.names[i] for i in faulty)}. {cure}"
    )


def checked_margins(margins: Margins | None, data: Observations, level: float) -> Margins:
    if margins is None:
        return fit_margins(data, level=level)
    if not isinstance(margins, Margins):
        raise InputError(f"margins must come from stcore.fit_margins, not be {margins!r}.")
    refitted(margins, data.values)  # refuses margins of other sites, or with too few excesses
    return margins
