"""Figures. Each function draws on the matplotlib axes it is given, or on new ones, and returns them."""

from stcore.figures.backtest_figure import backtest
from stcore.figures.catalogue_figure import storms
from stcore.figures.chi_figures import chi_bands, chi_fit, chi_star, pair_chi
from stcore.figures.margin_figures import sitewise_gpd, tail_density, tail_qq, threshold_stability
from stcore.figures.station_map import station_map
from stcore.figures.storm import storm
from stcore.figures.totals_figure import totals

__all__ = [
    "backtest",
    "chi_bands",
    "chi_fit",
    "chi_star",
    "pair_chi",
    "sitewise_gpd",
    "station_map",
    "storm",
    "storms",
    "tail_density",
    "tail_qq",
    "threshold_stability",
    "totals",
]
