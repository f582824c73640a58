"""From a stream of simulated examples to an estimator, in bounded memory."""

from __future__ import annotations

import tempfile
from collections.abc import Generator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._checks import Floats, memory_limit
from stcore._interrupt import call_interruptibly
from stcore.inference.estimator import Estimator, network_inputs
from stcore.inference.reduction import Reduction
from stcore.inference.support import MOST_REFERENCES, Support
from stcore.models.model import Model
from stcore.models.priors import Prior
from stcore.simulation.parallel import one_blas_thread, worker_count
from stcore.simulation.seeds import child_seed
from stcore.summaries.rich import RichSummary

# recipe: simulations, epochs, and the share that is held out
RECIPES = {"default": (64_000, 12, 0.08), "paper": (30_000, 40, 0.2)}
FEWEST_SIMULATIONS = 200
ROWS_FOR_REDUCTION = 32_000
MOST_CALIBRATION = 20_000

Examples = Generator[tuple[NDArray[Any], Floats], None, None]  # features, and parameters on [0, 1]


def _in_blocks(examples: Examples, size: int) -> Examples:
    """Regroup into blocks of one size, so that rounding cannot depend on how the rows arrived."""
    waiting: list[tuple[NDArray[Any], Floats]] = []
    for example in examples:
        waiting.append(example)
        while sum(len(unit) for _, unit in waiting) >= size:
            features, unit = map(np.concatenate, zip(*waiting, strict=True))
            yield features[:size], unit[:size]
            waiting = [(features[size:], unit[size:])]
    if sum(len(unit) for _, unit in waiting):
        features, unit = map(np.concatenate, zip(*waiting, strict=True))
        yield features, unit


def _row_store(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """In memory if that is little, and otherwise in a temporary file."""
    if 4 * np.prod(shape, dtype=float) < min(2e8, memory_limit() / 8):
        return np.empty(shape, np.float32)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float32, "w+", shape=shape)


def learn(
    model: Model,
    recipe: str,
    prior: Prior,
    summary: RichSummary,
    examples: Examples,
    size: int,
    settings: dict[str, Any],
    seed: np.random.SeedSequence,
    device: str,
    n_jobs: int | None,
) -> Estimator:
    from stcore.inference import descent, recipes
    from stcore.inference.posterior import probit

    torch_device, n_workers = descent.checked_device(device), worker_count(n_jobs)
    n_held = max(FEWEST_SIMULATIONS // 2, round(RECIPES[recipe][2] * size))
    n_held = n_held if recipe == "paper" else min(n_held, MOST_CALIBRATION)
    blocks = _in_blocks(examples, ROWS_FOR_REDUCTION)
    first = next(blocks)
    seen, seen_unit = (rows[: size - n_held] for rows in first)
    if recipe == "paper":
        seen = seen[:, summary.groups["chi"]]
    own = summary.groups.get("own statistic", slice(0, 0))
    errors = np.zeros(seen.shape[1])
    for name, error in settings.get("model_errors", {}).items():
        errors[summary.groups[name]] = error
    with one_blas_thread():
        reduction = call_interruptibly(
            True, lambda: Reduction.fitted(seen, seen_unit, errors, own.stop - own.start)
        )

    inputs = _row_store((size, *network_inputs(recipe, summary, reduction, seen[:1]).shape[1:]))
    targets, done, last = _row_store((size, len(prior.ranges))), 0, first[0][:0]
    for features, unit in chain([first], blocks):
        inputs[done : done + len(unit)] = network_inputs(recipe, summary, reduction, features)
        targets[done : done + len(unit)] = unit if recipe == "paper" else probit(unit)
        done, last = done + len(unit), np.concatenate([last, features])[-min(n_held, MOST_REFERENCES) :]
    with one_blas_thread():
        support = Support.fitted(seen, reduction(seen[:MOST_REFERENCES]), last, reduction(last))

    rng, epochs = np.random.default_rng(child_seed(seed, "descent")), settings["epochs"]
    held = slice(size - min(n_held, MOST_CALIBRATION), size)
    network: Any
    if recipe == "paper":
        weights = descent.train_cnn(inputs, targets, n_held, epochs, rng, torch_device)
        network = recipes.PaperNetwork.validated(weights, np.array(inputs[held]), np.array(targets[held]))
    else:
        members = descent.train_mixtures(
            inputs[:-n_held], targets[:-n_held], reduction.disturb, epochs, rng, torch_device, n_workers
        )
        network = recipes.PosteriorNetwork.calibrated(
            members, np.array(inputs[held]), np.array(targets[held])
        )
    if not all(np.isfinite(array).all() for array in network.to_arrays().values()):
        raise RuntimeError("Training diverged. Try another seed, or more simulations.")
    return Estimator(model, recipe, prior, summary, reduction, support, network, settings)
