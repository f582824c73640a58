"""Short rounds of simulation that find where the posterior of one data set lies.

Each round draws from a Gaussian, on the scale where the prior is standard normal, and regresses the
parameters on the features. That gives a Gaussian likelihood, which a tempered copy of leads the next round.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stcore._utils.arguments import Floats
from stcore._utils.parallel import one_blas_thread
from stcore._utils.progress import progress_bar
from stcore._utils.run import Run
from stcore.data.observations import Observations
from stcore.inference.focus import Focus
from stcore.inference.problem import Problem, require_finite
from stcore.inference.reduction import feature_spreads
from stcore.inference.schedule import Schedule
from stcore.summaries.rich import RichSummary

N_ROUNDS = 6
FEWEST_PER_ROUND = 300
TEMPERING = 3.0  # a round's draws have about this many times the variance of the posterior
LONGEST_STEP = 2.5  # in standard deviations of a round's draws; beyond them a regression only extrapolates
TOLERATED = 2.0  # standard deviations between a group of summaries and the model's, on average
LEFT_OUT, ROOM = 1e-4, 1.15  # of the last Gaussian, by the focus; and a further factor on its size
_RIDGES = np.geomspace(1e-3, 3, 8)


@dataclass(frozen=True)
class _Belief:
    """The prior times a Gaussian likelihood with this precision."""

    mean: Floats
    information: Floats

    def root(self, tempering: float = 1) -> Floats:
        return np.linalg.cholesky(np.linalg.inv(np.eye(len(self.mean)) + self.information / tempering))


def _ridge_regression(x: Floats, y: Floats, at: Floats) -> tuple[Floats, Floats]:
    """The prediction of y at one more x, and the covariance of its errors, by leaving one row out."""
    size, centre = len(x), x.mean(axis=0)
    variances, axes = np.linalg.eigh((x - centre).T @ (x - centre))
    scores, centred = (x - centre) @ axes, y - y.mean(axis=0)
    cross, trials = scores.T @ centred, []
    for ridge in _RIDGES:
        weights = 1 / (variances + ridge * size)
        slopes, leverage = weights[:, None] * cross, np.square(scores) @ weights + 1 / size
        errors = (centred - scores @ slopes) / (1 - leverage[:, None])
        trials.append((y.mean(axis=0) + (at - centre) @ axes @ slopes, errors.T @ errors / size))
    return min(trials, key=lambda trial: np.linalg.slogdet(trial[1])[1])


def _model_errors(
    summary: RichSummary, features: Floats, draws: Floats, observed: Floats, best: Floats
) -> dict[str, float]:
    """By how much the model misses each group of summaries at the `best` parameters, beyond chance."""
    terms = np.column_stack([np.ones(len(draws)), draws - best, np.square(draws - best)])
    slopes = np.linalg.lstsq(terms, features, rcond=None)[0]
    excess = np.square(observed - slopes[0]) - TOLERATED**2 * (features - terms @ slopes).var(axis=0)
    return {
        name: math.sqrt(excess[rows].mean())
        for name, rows in summary.groups.items()
        if excess[rows].sum() > 0
    }


def _updated(belief: _Belief, step: Floats, covariance: Floats) -> _Belief:
    """From the posterior of the standard normal draws that `belief` led to, with their own law taken out."""
    variances, axes = np.linalg.eigh(covariance)
    precisions = 1 / np.minimum(variances, 1)
    to_draws = axes.T @ np.linalg.inv(belief.root(TEMPERING))
    information = to_draws.T * (precisions - 1) @ to_draws
    pull = to_draws.T @ (precisions * np.clip(axes.T @ step, -LONGEST_STEP, LONGEST_STEP))
    mean = np.linalg.solve(np.eye(len(step)) + information, pull + information @ belief.mean)
    return _Belief(mean.clip(-3.5, 3.5), information)


def scouted(
    problem: Problem, observed: Floats, n_simulations: int, run: Run
) -> tuple[Focus, dict[str, float]]:
    """Where the posterior of the `observed` features lies, and the model's errors there.

    Summaries that the model cannot reproduce would send an estimator far from all it has seen, so those
    count for less.
    """
    from scipy.special import chdtri, ndtr

    d, size, errors = len(problem.prior.ranges), n_simulations // N_ROUNDS, dict[str, float]()
    belief = _Belief(np.zeros(d), np.zeros((d, d)))
    with progress_bar("Finding the posterior", N_ROUNDS) as advance, one_blas_thread():
        for number in range(N_ROUNDS):
            own = run.child("round", number)
            draws = own.rng().standard_normal((size, d))
            table = problem.prior.table(ndtr((belief.mean + draws @ belief.root(TEMPERING).T).clip(-7, 7)))
            features = require_finite(problem.simulated(table, own))
            for _ in range(2):  # the errors and the estimate depend on each other
                spread = feature_spreads(features, problem.summary, errors)
                step, covariance = _ridge_regression(features / spread, draws, observed / spread)
                errors = _model_errors(
                    problem.summary, features, draws, observed, step.clip(-LONGEST_STEP, LONGEST_STEP)
                )
            belief = _updated(belief, step, covariance)
            advance(1)
    return Focus(belief.mean, ROOM * math.sqrt(chdtri(d, LEFT_OUT)) * belief.root()), errors


def focused(problem: Problem, data: Observations, schedule: Schedule, run: Run) -> tuple[Problem, Schedule]:
    """Spend a third of the schedule's simulations on finding a focus, if that is enough to."""
    size = schedule.n_simulations // 3
    if not problem.recipe.gives_posterior or size < N_ROUNDS * FEWEST_PER_ROUND:
        return problem, schedule
    focus, errors = scouted(problem, problem.features_of(data)[0], size, run)
    return replace(problem, focus=focus), replace(
        schedule, n_simulations=schedule.n_simulations - size, model_errors=errors
    )
