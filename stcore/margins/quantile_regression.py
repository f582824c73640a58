"""Exact linear quantile regression for many values at few distinct sites.

Sorted values of a site are merged into runs, each entering the linear programme once through its
mean. That can only lower the check loss, and leaves it unchanged for a run on one side of the fit.
So once no run straddles the fit, the small programme's solution solves the full one.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats
from stcore._utils.interrupt import call_interruptibly

_PARTS = 8  # into which a straddling run is cut


def quantile_regression(values: Floats, basis: Floats, level: float) -> Floats:
    """The fitted quantile at each site, which minimises the check loss.

    `values` is (times, sites) with NaN at the gaps, and `basis` (sites, terms) spans the constant.
    """
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    ordered = np.sort(values.T, axis=1)
    ordered = ordered[~np.isnan(ordered)]
    site = np.repeat(np.arange(len(counts)), counts)

    # The solver's tolerances are absolute, and it reads huge costs as infinite.
    centre = np.quantile(ordered, level, method="lower")
    distances = np.abs(ordered - centre)
    if not distances.any():
        return np.full(len(counts), centre)
    spread = np.median(distances[distances > 0])
    ordered = np.clip((ordered - centre) / spread, -1e9, 1e9)

    # Each site starts with runs that are short around its own quantile.
    ranks = np.append(0, level + np.array([-1, -0.3, 0, 0.3]) * min(level, 1 - level))
    cuts = (np.cumsum(counts) - counts)[:, None] + (counts[:, None] * ranks).astype(np.intp)
    starts = np.unique(cuts[counts > 0])
    while True:
        sizes = np.diff(starts, append=len(ordered))
        means = np.add.reduceat(ordered, starts) / sizes
        solve = partial(_solve, means, sizes, basis[site[starts]], level)
        fitted = basis @ call_interruptibly(len(starts) > 20_000, solve)
        at_run = fitted[site[starts]]
        straddles = (ordered[starts] < at_run - 1e-11) & (ordered[starts + sizes - 1] > at_run + 1e-11)
        if not straddles.any():
            return centre + spread * fitted
        inner = starts[straddles, None] + sizes[straddles, None] * np.arange(1, _PARTS) // _PARTS
        starts = np.union1d(starts, inner)


def _solve(means: Floats, sizes: NDArray[np.intp], rows: Floats, level: float) -> Floats:
    """Coefficients of a weighted quantile regression, from its dual, which has a constraint per term."""
    from scipy.optimize import linprog

    result = linprog(
        -means,
        A_eq=rows.T,
        b_eq=np.zeros(rows.shape[1]),
        bounds=np.outer(sizes, [level - 1, level]),
        method="highs-ds",
        options={"presolve": False, "dual_feasibility_tolerance": 1e-9},
    )
    if not result.success:
        raise RuntimeError(f"The quantile regression failed: {result.message}")
    return -result.eqlin.marginals
