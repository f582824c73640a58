"""Rounds of simulation and learning. A first one adapts the second to the data."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stcore._utils.arguments import Floats
from stcore._utils.run import Run
from stcore.data.observations import Observations
from stcore.inference.learning import learn_afresh
from stcore.inference.minimum_distance import Surface
from stcore.inference.problem import Problem
from stcore.inference.schedule import Schedule

FEWEST_FOR_FIRST_ROUND = 2000
TOLERATED = 2.0  # standard deviations between a group of summaries and the model's, on average


def _model_errors(problem: Problem, observed: Floats, run: Run) -> dict[str, float]:
    """By how much the model misses each group of summaries, beyond chance, where it best matches χ."""
    prior, summary = problem.prior, problem.summary
    closest, _ = Surface.of(problem, run, 16).closest(summary.chi_of(observed))
    # χ hardly shows some parameters, so a wrong value of those is not the model's error.
    unseen = [name for name in prior.ranges if not problem.structure.parameters[name].shows_in_chi]
    drawn = prior.draw(run.key, 0, 200)
    table = prior.table(np.tile(closest, (200, 1))) | {name: drawn[name] for name in unseen}
    simulated = problem.simulated(table, run)
    excess = np.square(observed - simulated.mean(axis=0)) - TOLERATED**2 * simulated.var(axis=0)
    return {
        name: math.sqrt(excess[rows].mean())
        for name, rows in summary.groups.items()
        if excess[rows].sum() > 0
    }


def first_round(
    problem: Problem, data: Observations, schedule: Schedule, run: Run
) -> tuple[dict[str, Any], dict[str, float]]:
    """The part of a wide prior that holds the data's posterior with room to spare, and the model's errors.

    Cutting off what the posterior does not reach leaves it as it is, and puts several times as many
    simulations near the data. A parameter that decides the classes keeps its range. Summaries that the model
    cannot reproduce would send the networks far from all they have seen, so those count for less.
    """
    run, observed, wide = run.child("first round"), problem.features_of(data), problem.prior
    errors = _model_errors(problem, observed[0], run.child("model errors"))
    schedule = replace(schedule, epochs=problem.recipe.epochs, model_errors=errors)
    posterior = learn_afresh(problem, schedule, run, "First round: simulating").posterior(observed)
    kept, _ = problem.structure.class_boundary or (None, None)
    low, high = posterior.quantile(0.002)[0], posterior.quantile(0.998)[0]
    room = 0.05 + 0.1 * (high - low)
    low, high = wide.from_unit(np.clip([low - room, high + room], 0, 1))
    ranges = {
        name: ends if name == kept else (float(f"{low[i]:.3g}"), float(f"{high[i]:.3g}"), *ends[2:])
        for i, (name, ends) in enumerate(wide.ranges.items())
    }
    return ranges, errors
