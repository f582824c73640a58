"""Could the fitted model have produced these data? A parametric bootstrap test of the summaries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._checks import Floats
from stcore._errors import listing
from stcore.inference.estimator import Estimator
from stcore.simulation.parallel import one_blas_thread
from stcore.simulation.seeds import Seed, seed_sequence
from stcore.summaries.chi import ChiGrid

N_SIMULATIONS = 998  # half describe the scatter, and half, with the data, give p in steps of 1/500
SHRINKAGE = 0.3
SHRINKAGE_AT_LAG_0 = 0.01  # few cells, whose small contrasts reveal the shape of the correlation in space
SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class LackOfFit:
    """The observed summaries against those of data simulated from the fit.

    Attributes
    ----------
    p_value : float
        Small if the model could hardly have produced the data. It cannot fall below 0.002.
    rmse : float
        Between the observed χ grid and `expected`.
    observed : ChiGrid
    expected, lower, upper : (levels, distance bins, lags) arrays
        The mean of the simulated χ grids, and their central 95 %.
    misfit : (levels, distance bins, lags) array
        +1 where the data's χ is too high for the model, -1 where it is too low, and 0 elsewhere.
        Under the model, any cell at all is marked 5 % of the time.
    other_misfits : tuple of str
        The other summaries that the model misses.
    """

    p_value: float
    rmse: float
    observed: ChiGrid
    expected: Floats
    lower: Floats
    upper: Floats
    misfit: NDArray[np.int8]
    other_misfits: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<LackOfFit: p = {self.p_value:.3g}, RMSE of χ {self.rmse:.3g}>"

    @property
    def _cells(self) -> list[dict[str, Any]]:
        grid = self.observed
        return [
            {
                "level": grid.levels[level],
                "distance": grid.edges[b : b + 2],
                "lag": grid.lags[lag],
                "observed": grid.values[level, b, lag],
                "expected": self.expected[level, b, lag],
            }
            for level, b, lag in np.argwhere(self.misfit)
        ]

    @property
    def _places(self) -> str:
        """Where the model misses, in words."""
        grid, parts = self.observed, []
        for sign, side in ((1, "higher"), (-1, "lower")):
            level, b, lag = np.nonzero(self.misfit == sign)
            if level.size:
                parts.append(
                    f"the data's χ is {side} than the model's in {level.size} cell{'s' * (level.size > 1)} "
                    f"(level {listing(np.unique(grid.levels[level]))}; "
                    f"{grid.edges[b.min()]:.3g} to {grid.edges[b.max() + 1]:.3g} km; "
                    f"lag {listing(np.unique(grid.lags[lag]))})"
                )
        if self.other_misfits:
            parts.append(f"the model misses these summaries: {listing(self.other_misfits)}")
        return "; ".join(parts) or "no single cell stands out, only their joint pattern"

    def _to_record(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("expected", "lower", "upper", "misfit")}
        return {
            "p_value": self.p_value,
            "rmse": self.rmse,
            "cells": self._cells,
            "other_misfits": self.other_misfits,
            "grid": {**vars(self.observed), **arrays},
        }

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> LackOfFit:
        kinds = {"lags": np.int64, "pairs": np.int64, "misfit": np.int8}
        grid = {name: np.array(values, kinds.get(name, float)) for name, values in record["grid"].items()}
        observed = ChiGrid(*(grid.pop(name) for name in ("values", "levels", "edges", "lags", "pairs")))
        others = tuple(record["other_misfits"])
        return cls(record["p_value"], record["rmse"], observed, other_misfits=others, **grid)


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
    estimator: Estimator, features: Floats, seed: Seed, n_jobs: int | None, n_simulations: int = N_SIMULATIONS
) -> tuple[LackOfFit, Floats]:
    """Test one data set's `features` (1, n). Also gives the simulated χ grids."""
    summary, prior, n_learn = estimator._summary, estimator._prior, n_simulations // 2
    if estimator.recipe == "paper":
        unit = np.tile(estimator._estimates(features), (n_simulations, 1))
    else:  # the scatter of the summaries depends on parameters that are themselves uncertain
        unit = estimator._posterior(features).draws(n_simulations, np.random.default_rng(seed_sequence(seed)))
    table = prior.columns(prior.from_unit(unit))
    everything = np.vstack([estimator._simulated(table, seed, n_jobs, "Testing the fit"), features])
    grids, estimates, cells = (
        summary.chi_of(everything),
        estimator._estimates(everything),
        summary.groups["chi"],
    )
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
