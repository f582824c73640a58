"""Checks of the data and of a fitted model. `stcore.plots` draws their results."""

from stcore.checks.chi_bands import chi_bands
from stcore.checks.chi_star_fit import chi_star_fit
from stcore.checks.cross_validation import cross_validate
from stcore.checks.pooling import pooling_warnings
from stcore.checks.tails import sitewise_gpd, threshold_stability
from stcore.summaries.chi_star import chi_star
from stcore.summaries.pairs import pair_chi

__all__ = [
    "chi_bands",
    "chi_star",
    "chi_star_fit",
    "cross_validate",
    "pair_chi",
    "pooling_warnings",
    "sitewise_gpd",
    "threshold_stability",
]
