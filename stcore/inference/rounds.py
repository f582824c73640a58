"""Rounds of simulation and learning. A first one adapts the second to the data."""

from __future__ import annotations

import math
from contextlib import closing
from typing import Any

import numpy as np

from stcore._checks import Floats
from stcore.data.observations import Observations
from stcore.inference.estimator import Estimator, require_finite
from stcore.inference.examples import counted, fresh_examples
from stcore.inference.learning import RECIPES, learn
from stcore.inference.minimum_distance import Surface
from stcore.models.model import Model
from stcore.models.priors import Prior
from stcore.simulation.fused import summaries_of
from stcore.simulation.seeds import child_seed, stream_key
from stcore.summaries.chi import ChiSummary
from stcore.summaries.rich import RichSummary

FEWEST_FOR_FIRST_ROUND = 2000
BEYOND_CHI = ("angle", "ratio", "nu")  # χ hardly shows these, so a wrong value is not the model's error
TOLERATED = 2.0  # standard deviations between a group of summaries and the model's, on average


def one_round(
    model: Model,
    recipe: str,
    prior: Prior,
    summary: RichSummary,
    settings: dict[str, Any],
    seed: np.random.SeedSequence,
    device: str,
    n_jobs: int | None,
    label: str = "Simulating",
) -> Estimator:
    size = settings["n_simulations"] - settings.get("first_round", 0)
    fresh = fresh_examples(model, prior, summary, size, child_seed(seed, "training"), n_jobs)
    with closing(counted(fresh, label, size)) as examples:
        return learn(model, recipe, prior, summary, examples, size, settings, seed, device, n_jobs)


def _model_errors(
    model: Model,
    observed: Floats,
    prior: Prior,
    summary: RichSummary,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> dict[str, float]:
    """By how much the model misses each group of summaries, beyond chance, where it best matches χ."""
    key = stream_key(child_seed(seed, "model errors"))
    surface = Surface(model, prior, ChiSummary(summary.design, summary.grid), key, 16, n_jobs)
    closest, _ = surface.closest(summary.chi_of(observed))
    table = prior.columns(np.tile(prior.from_unit(closest), (200, 1)))
    table |= {name: drawn for name, drawn in prior.draw(key, 0, 200).items() if name in BEYOND_CHI}
    simulated = summaries_of(model, model._columns(table), summary, key, n_jobs=n_jobs)
    excess = np.square(observed - simulated.mean(axis=0)) - TOLERATED**2 * simulated.var(axis=0)
    return {
        name: math.sqrt(excess[rows].mean())
        for name, rows in summary.groups.items()
        if excess[rows].sum() > 0
    }


def first_round(
    model: Model,
    data: Observations,
    wide: Prior,
    summary: RichSummary,
    size: int,
    seed: np.random.SeedSequence,
    device: str = "cpu",
    n_jobs: int | None = -1,
) -> tuple[dict[str, Any], dict[str, float]]:
    """The part of a wide prior that holds the data's posterior with room to spare, and the model's errors.

    Cutting off what the posterior does not reach leaves it as it is, and puts several times as many
    simulations near the data. δ keeps its range, so both classes stay open. Summaries that the model
    cannot reproduce would send the networks far from all they have seen, so those count for less.
    """
    seed, observed = child_seed(seed, "first round"), require_finite(summary.of(data.values[None]))
    errors = _model_errors(model, observed[0], wide, summary, seed, n_jobs)
    settings = {"n_simulations": size, "epochs": RECIPES["default"][1], "model_errors": errors}
    scout = one_round(
        model, "default", wide, summary, settings, seed, device, n_jobs, "First round: simulating"
    )
    posterior = scout._posterior(observed)
    low, high = posterior.quantile(0.002)[0], posterior.quantile(0.998)[0]
    room = 0.05 + 0.1 * (high - low)
    low, high = wide.from_unit(np.clip([low - room, high + room], 0, 1))
    ranges = {
        name: ends if name == "delta" else (float(f"{low[i]:.3g}"), float(f"{high[i]:.3g}"), *ends[2:])
        for i, (name, ends) in enumerate(wide.ranges.items())
    }
    return ranges, errors
