"""Linear trends over the sites, in their coordinates and covariates."""

import numpy as np

from stcore._utils.arguments import Floats
from stcore._utils.errors import InputError, listing
from stcore.data.placement import unwrapped
from stcore.data.sites import Sites


def trend_basis(fitted: Sites, covariates: tuple[str, ...], at: Sites | None = None) -> Floats:
    """(sites, terms) values at `at` of the linear functions that the `fitted` sites can tell apart.

    At the fitted sites the columns are orthogonal. A direction in which those do not vary, such as
    across a line of sites, gets no column: a trend is constant along it.
    """
    known = _predictors(fitted, covariates, fitted)
    centre, spread = known.mean(axis=0), known.std(axis=0)
    spread[:2] = spread[:2].max()
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf
    _, sizes, directions = np.linalg.svd((known - centre) / spread / len(known) ** 0.5, full_matrices=False)
    kept = sizes > 1e-7
    wanted = known if at is None else _predictors(at, covariates, fitted)
    terms = (wanted - centre) / spread @ directions[kept].T / sizes[kept]
    return np.column_stack([np.ones(len(wanted)), terms])


def extend_trend(values: Floats, fitted: Sites, covariates: tuple[str, ...], at: Sites) -> Floats:
    """The trend that has these `values` at the fitted sites, at other sites."""
    coefficients = trend_basis(fitted, covariates).T @ values / len(fitted)
    return trend_basis(fitted, covariates, at) @ coefficients


def _predictors(sites: Sites, covariates: tuple[str, ...], fitted: Sites) -> Floats:
    for name in covariates:
        if name not in sites.covariates:
            raise InputError(
                f"The margins need the covariate {name!r}, and these sites have "
                f"{listing(map(repr, sites.covariates)) or 'none'}. Add it as a numeric column of the "
                "station table, or to the sites' covariates."
            )
        if (unknown := np.flatnonzero(~np.isfinite(sites.covariates[name]))).size:
            raise InputError(
                f"The covariate {name!r} is missing at sites {listing(sites.names[i] for i in unknown)}. "
                "Fill it in, or leave those sites out."
            )
    return np.column_stack([unwrapped(sites, fitted), *(sites.covariates[name] for name in covariates)])
