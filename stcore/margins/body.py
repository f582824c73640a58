"""The body of each site's law: what lies under its threshold, dry days included."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stcore._utils.arguments import Floats
from stcore.data.sites import Sites, subset_of
from stcore.margins.surface import interpolated

N_PARTS = 100
_FEWEST_VALUES = 20  # a site with fewer takes its neighbours' body


@dataclass(frozen=True, eq=False)
class Body:
    """A row of `table` is the share of a site's body that is 0, then quantiles of the rest at (k / K)².

    The quantiles are relative to the highest one, as ratios if the quantity is proportional, or else as
    differences. So they join any threshold without a jump.
    """

    sites: Sites
    table: Floats

    def under(self, thresholds: Floats, sites: Sites, proportional: bool) -> Floats:
        """The table at `sites`, in the units of their thresholds."""
        table = self.table.copy() if sites is self.sites else interpolated(self.table, self.sites, sites)
        (np.multiply if proportional else np.add)(table[:, 1:], thresholds[:, None], out=table[:, 1:])
        return table


def places(n_parts: int) -> Floats:
    """Of the quantiles. They crowd at the low end, where a quantile function bends most."""
    return np.linspace(0, 1, n_parts + 1) ** 2


def share_below(place: Floats, odds: Floats) -> Floats:
    """How much of the body lies below `place`, when the odds of lying above are `odds` times the usual."""
    return place / (place + odds * (1 - place))


def fit_body(rows: Floats, sites: Sites, level: float, proportional: bool, odds: Floats) -> Body:
    """`rows` are standardised (times, sites) values, and `odds` holds those of their times."""
    grid = np.linspace(0, 1, 201)
    typical = np.quantile(odds, (np.arange(50) + 0.5) / 50)
    in_record = level * share_below(grid[:, None], typical).mean(axis=1)  # the record mixes all the times
    counts = np.count_nonzero(~np.isnan(rows), axis=0)
    kept = np.flatnonzero(counts >= min(_FEWEST_VALUES, counts.max()))
    table = np.ones((len(kept), N_PARTS + 2))
    for row, series in zip(table, np.sort(rows.T[kept], axis=1), strict=True):
        series = series[~np.isnan(series)]
        n_dry = np.count_nonzero(series <= 0) if proportional else 0
        row[0] = min(np.interp(n_dry / len(series), in_record, grid), 1 - 1e-9)
        if n_dry < level * len(series):
            ranks = len(series) * np.interp(row[0] + (1 - row[0]) * places(N_PARTS), grid, in_record) - 0.5
            knots = np.interp(ranks, np.arange(n_dry, len(series)), series[n_dry:])
            row[1:] = knots / knots[-1] if proportional else knots - knots[-1]
    if len(kept) < len(sites):
        table = interpolated(table, subset_of(sites, kept), sites)
    return Body(sites, table)


def fit_log_odds(rows: Floats, basis: Floats, level: float) -> Floats:
    """How the body tilts with `basis` (times, terms): one scoring step for proportional odds."""
    import pandas as pd

    known = ~np.isnan(rows)
    ranks = pd.DataFrame(rows).rank().to_numpy()
    place = (ranks - 0.5) / (level * np.maximum(known.sum(axis=0), 1))
    inside = known & (place < 1)
    scores = np.where(inside, 2 * place - 1, 0)
    terms = np.column_stack([np.ones(len(basis)), basis])
    information = terms.T * inside.sum(axis=1) @ terms * max(scores[inside].var(), 0.01)
    return np.linalg.lstsq(information, terms.T @ scores.sum(axis=1))[0][1:]
