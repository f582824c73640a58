"""Could the fitted model have produced these data? A parametric bootstrap test of the summaries."""

from __future__ import annotations

import numpy as np

from stcore._utils.arguments import Floats
from stcore._utils.parallel import one_blas_thread
from stcore._utils.run import Run
from stcore.checks.misfit import SIGNIFICANCE, LackOfFit
from stcore.inference.trained import Trained

N_SIMULATIONS = 998  # half describe the scatter, and half, with the data, give p in steps of 1/500
SHRINKAGE = 0.3
SHRINKAGE_AT_LAG_0 = 0.01  # few cells, whose small contrasts reveal the shape of the correlation in space


def _standard_residuals(features: Floats, estimates: Floats, n_learn: int) -> Floats:
    """What is left of the features once their linear trend in the estimates is removed.

    Fitting pulls the model towards the data. Refitting each simulation and removing that trend does
    the same for them, to first order, and so restores the test's power.
    """
    terms = np.column_stack([np.ones(len(estimates)), estimates - estimates[:n_learn].mean(axis=0)])
    residuals = features - terms @ np.linalg.lstsq(terms[:n_learn], features[:n_learn], rcond=1e-4)[0]
    spread = residuals[:n_learn].std(axis=0)
    return residuals / np.maximum(spread, max(0.25 * np.median(spread), 1e-9))  # rare counts barely vary


def _standard_logs(sizes: Floats) -> Floats:
    """Puts different measures of discrepancy on one scale."""
    logs = np.log(sizes + 1e-12)
    return np.asarray((logs - logs.mean()) / max(logs.std(), 1e-12))


def _log_distance(z: Floats, n_learn: int, shrinkage: float = SHRINKAGE) -> Floats:
    """Mahalanobis distance of the rows after `n_learn`, standardised on the log scale."""
    correlation = z[:n_learn].T @ z[:n_learn] / n_learn + shrinkage * np.eye(z.shape[1])
    return _standard_logs(np.sum(z[n_learn:].T * np.linalg.solve(correlation, z[n_learn:].T), axis=0))


def _p_value(statistics: Floats) -> float:
    """Of the last one, among all."""
    return float(np.mean(statistics >= statistics[-1]))


def lack_of_fit(
    trained: Trained, features: Floats, run: Run, n_simulations: int = N_SIMULATIONS
) -> tuple[LackOfFit, Floats]:
    """Test one data set's `features` (1, n). Also gives the simulated χ grids."""
    summary, n_learn = trained.problem.summary, n_simulations // 2
    # The scatter of the summaries depends on parameters that are themselves uncertain.
    table = trained.prior.table(trained.plausible(features, n_simulations, run))
    everything = np.vstack([trained.problem.simulated(table, run, "Testing the fit"), features])
    grids, estimates, cells = summary.chi_of(everything), trained.estimates(everything), summary.groups["chi"]
    everything[:, cells] = np.sqrt(everything[:, cells])  # evens out the scatter of small counts
    with one_blas_thread():
        z = _standard_residuals(everything, estimates, n_learn)
        groups = {name: rows for name, rows in summary.groups.items() if rows.stop > rows.start}
        distances = {name: _log_distance(z[:, rows], n_learn) for name, rows in groups.items()}
        at_lag_0 = np.array(summary.grid.lags)[np.nonzero(summary.cells)[2]] == 0
        in_space = _log_distance(z[:, cells][:, at_lag_0], n_learn, SHRINKAGE_AT_LAG_0)
        distances["how chi falls with distance"] = in_space
    worst_cell = np.abs(z[n_learn:, cells]).max(axis=1)
    overall = np.max([*distances.values(), _standard_logs(worst_cell)], axis=0)
    limit = np.quantile(overall[:-1], 1 - SIGNIFICANCE)
    others = tuple(name for name, distance in distances.items() if name != "chi" and distance[-1] > limit)

    cell_limit = np.quantile(worst_cell[:-1], 1 - SIGNIFICANCE)
    misfit = np.zeros(summary.grid.shape, np.int8)
    observed, simulated = grids[-1], grids[:-1]
    expected, (lower, upper) = simulated.mean(axis=0), np.quantile(simulated, [0.025, 0.975], axis=0)
    misfit[summary.cells] = np.sign(z[-1, cells]) * (np.abs(z[-1, cells]) > cell_limit)
    rmse = float(np.sqrt(np.nanmean(np.square(observed - expected))))
    result = LackOfFit(
        _p_value(overall), rmse, summary.labelled(observed), expected, lower, upper, misfit, others
    )
    return result, simulated
