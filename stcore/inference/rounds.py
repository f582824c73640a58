"""Short rounds of simulation that find where the posterior of one record lies.

Each round fits a polynomial from the parameters to the main summaries, and cuts off the parameters whose
summaries are farther from the record's than the true ones are in nearly all its simulations. The
simulations that remain inside serve the later rounds, and the networks.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore._utils.parallel import one_blas_thread
from stcore._utils.progress import progress_bar
from stcore._utils.run import Run
from stcore.inference.emulator import Emulator, main_components, monomials
from stcore.inference.problem import Problem, require_finite
from stcore.inference.reduction import feature_spreads
from stcore.inference.truncated_prior import TruncatedPrior
from stcore.summaries.rich import RichSummary

N_ROUNDS = 5
FEWEST_FOR_ROUNDS = 400 * N_ROUNDS  # simulations
LEFT_OUT = 0.002  # the chance that one round cuts off the truth
LEAST_SHARE = 0.004  # of the prior. Drawing from less would cost more than the simulations
TOLERATED = 2.0  # standard deviations between a group of summaries and the model's, on average
_ERRORS = np.geomspace(0.05, 1000, 100)  # that are tried, in units of the noise
_FEWEST_KEPT = 20
_MOST_ROWS = 3000  # that a round learns from

Example = tuple[Array, Floats]  # rows of features, and of parameters on [0, 1]


def _model_error(gaps: Floats, noise: Floats) -> float:
    """The further noise in each summary that would make the `gaps` ordinary, or 0 if they are tolerable.

    It weighs them along the noise's own axes: a network leans on the finest contrasts, so a small gap
    there can throw it far.
    """
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(noise.T)))
    errors = _ERRORS * math.sqrt(variances.mean() or 1)
    weights = 1 / (np.maximum(variances, 0)[:, None] + errors**2) / len(gaps)
    sizes, usual = np.square(gaps @ axes) @ weights, np.square(noise @ axes) @ weights[:, 0]
    if sizes[0] <= max(TOLERATED**2, np.quantile(usual, 1 - LEFT_OUT)):
        return 0.0
    return float(np.interp(-1, -sizes, errors))


def _model_errors(summary: RichSummary, gaps: Floats, noise: Floats) -> dict[str, float]:
    """By how much the model misses each group of summaries, beyond chance."""
    groups = {name: rows for name, rows in summary.groups.items() if rows.stop > rows.start}
    errors = {name: _model_error(gaps[rows], noise[:, rows]) for name, rows in groups.items()}
    return {name: error for name, error in errors.items() if error}


def _next_cut(problem: Problem, found: Example, observed: Floats) -> tuple[Floats, dict[str, float]]:
    from scipy.spatial import KDTree

    features, unit = (rows[-_MOST_ROWS:] for rows in found)
    summary, errors = problem.summary, dict(problem.model_errors)
    emulator = Emulator.of(unit, features)
    for is_last in (False, True):  # the model's errors and its best parameters depend on each other
        main = main_components(features, feature_spreads(features, summary, errors))
        directions = emulator.directions(main, unit.shape[1] + 1)
        expected = emulator.terms @ (emulator.slopes @ directions)
        squares = np.square(expected - observed @ directions).sum(axis=1)
        best = emulator.terms[squares.argmin()] @ emulator.slopes
        if is_last or errors == (later := _model_errors(summary, observed - best, emulator.residuals)):
            break
        errors = later
    # Like a likelihood ratio: how much farther a simulation is from its own parameters than from the best.
    noise = emulator.residuals @ directions
    excess = np.square(noise).sum(axis=1) - KDTree(expected).query(expected + noise)[0] ** 2
    misfit = max(squares.min() - directions.shape[1], 0)  # a record that fits badly needs more room
    limit = np.quantile(excess, 1 - LEFT_OUT) + squares.min() + 2 * misfit
    gap = (emulator.slopes @ directions).T
    gap[:, 0] -= observed @ directions
    return gap / math.sqrt(limit), errors


def _widened_to_hold(cut: Floats, unit: Floats, count: int) -> Floats:
    lengths = np.sort(np.linalg.norm(cut @ monomials(unit, cut.shape[1]), axis=0))
    return cut / max(1.001 * lengths[min(count, len(unit)) - 1], 1)


def scouted(problem: Problem, observed: Floats, n_simulations: int, run: Run) -> tuple[Problem, Example]:
    """The problem with the focus and the model's errors for the `observed` features, and the examples inside.

    Summaries that the model cannot reproduce would send an estimator far from all it has seen, so those
    count for less.
    """
    d, size = len(problem.prior.ranges), n_simulations // N_ROUNDS
    features, unit = np.empty((0, len(observed))), np.empty((0, d))
    with progress_bar("Finding the posterior", N_ROUNDS) as advance, one_blas_thread():
        for number in range(N_ROUNDS):
            own, focus = run.child("round", number), problem.focus
            drawn, share = focus.draws(size, d, own.rng())
            simulated = require_finite(problem.simulated(problem.prior.table(drawn), own))
            features, unit = np.vstack([features, simulated]), np.vstack([unit, drawn])
            cut, errors = _next_cut(problem, (features, unit), observed)
            fewest = max(min(LEAST_SHARE / share, 1) * len(unit), _FEWEST_KEPT)
            cut = _widened_to_hold(cut, unit, math.ceil(fewest))
            inside = TruncatedPrior((cut,)).holds(unit)
            focus = focus if len(inside) == len(unit) else TruncatedPrior((*focus.maps, cut))
            problem = replace(problem, focus=focus, model_errors=errors)
            features, unit = features[inside], unit[inside]
            advance(1)
    return problem, (features.astype(np.float32), unit)
