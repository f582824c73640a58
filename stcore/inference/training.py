"""Simulation-based training: from a stream of simulated examples to an estimator, in bounded memory."""

from __future__ import annotations

import sys
import tempfile
import threading
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats, whole_number
from stcore._utils.errors import InputError, name_of
from stcore._utils.interrupt import call_interruptibly
from stcore._utils.memory import memory_limit
from stcore._utils.parallel import one_blas_thread, worker_count
from stcore._utils.progress import progress_bar
from stcore._utils.run import Run
from stcore._utils.seeds import Seed, seed_record
from stcore.data.design import Design, checked_design
from stcore.data.observations import Observations
from stcore.inference.estimator import Estimator
from stcore.inference.out_of_distribution import MOST_REFERENCES, OutOfDistributionCheck
from stcore.inference.problem import Problem, TrainingOptions, is_same_design, refuse_rain, require_finite
from stcore.inference.recipes import FEWEST_SIMULATIONS
from stcore.inference.reduction import Reduction, feature_spreads
from stcore.inference.rounds import FEWEST_FOR_ROUNDS, N_ROUNDS, Example, scouted
from stcore.inference.trained import Trained
from stcore.inference.truncated_prior import Whitening
from stcore.models.model import Model, structure_of, with_code
from stcore.models.parameters import Range
from stcore.models.user_code import import_path
from stcore.simulation.campaigns.storage import Campaign, open_campaign
from stcore.simulation.replicates import Replicates
from stcore.simulation.summaries import summary_chunks
from stcore.summaries.grid import Bins, Lags, Levels
from stcore.summaries.rich import RichSummary
from stcore.summaries.user_statistic import Statistic

Examples = Generator[Example, None, None]
ROWS_FOR_REDUCTION = 32_000


def _fresh_examples(problem: Problem, run: Run) -> Examples:
    size, step = problem.n_simulations, 1 << 17
    with progress_bar("Simulating", size) as advance:
        for first in range(0, size, step):
            drawn = problem.draws(run, first, min(step, size - first))
            replicates = Replicates.of(problem.structure, drawn, problem.design, run.key, first=first)
            unit = problem.prior.unit_of(drawn)
            for features in summary_chunks(replicates, problem.summary, run.n_jobs):
                advance(len(features))
                yield require_finite(features.astype(np.float32)), unit[: len(features)]
                unit = unit[len(features) :]


def _campaign_examples(campaign: Any, summary: RichSummary) -> Examples:
    with progress_bar("Reading the campaign", campaign.size) as advance:
        for i in range(campaign.n_shards):
            columns, stored = campaign.shard(i)
            if campaign.summary == "chi":
                stored = stored[:, summary.cells]
            elif campaign.summary == "fields":
                stored = summary.of(np.ascontiguousarray(stored))
            advance(len(stored))
            yield stored.astype(np.float32), campaign.prior.unit_of(columns)


def _opened_campaign(campaign: Any, model: Model | None, design: Any) -> Any:
    opened = campaign if isinstance(campaign, Campaign) else open_campaign(campaign)
    if opened.prior is None:
        raise InputError("This campaign ran a table of parameters. Training needs one drawn from a prior.")
    opened = replace(opened, model=with_code(opened.model, model, "The campaign simulated"))
    given = design.design if isinstance(design, Observations) else design
    if given is not None and not is_same_design(checked_design(given), opened.design):
        raise InputError(f"The campaign has another design, {opened.design!r}, or other sites or gaps.")
    return opened


def _in_blocks(examples: Iterable[Example], size: int) -> Examples:
    """Regroup into blocks of one size, so that rounding cannot depend on how the rows arrived."""
    waiting: list[Example] = []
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


def _learn(problem: Problem, examples: Iterable[Example], size: int, run: Run) -> Trained:
    from scipy.special import ndtr, ndtri

    from stcore.inference.posterior import FEW_PARAMETERS, PosteriorAdjustment, probit

    # torch holds Python's lock while it loads. That costs least now, while the engine simulates.
    if "torch" not in sys.modules and worker_count(run.n_jobs) > 1:
        threading.Thread(target=import_module, args=("stcore.inference.neural.optimiser",)).start()
    recipe, summary, n_held = problem.recipe, problem.summary, problem.recipe.n_held(size)
    blocks = _in_blocks(examples, ROWS_FOR_REDUCTION)
    first = next(blocks)
    seen, seen_unit = first[0][: size - n_held, recipe.seen(summary)], first[1][: size - n_held]
    spread, even = feature_spreads(seen, summary, problem.model_errors), seen_unit
    with one_blas_thread():
        if problem.focus.maps:  # its draws are stretched to fill the unit cube
            even = ndtr(Whitening.of(ndtri(seen_unit)).whitened(ndtri(seen_unit)))
        reduction = call_interruptibly(True, lambda: Reduction.fitted(seen, even, spread))
        has_crest = problem.focus.maps and seen_unit.shape[1] > FEW_PARAMETERS
        crest = PosteriorAdjustment.fitted(seen, seen_unit, spread) if has_crest else None

    inputs = _row_store((size, *recipe.inputs(summary, reduction, seen[:1]).shape[1:]))
    targets, done, last = _row_store((size, len(problem.prior.ranges))), 0, first[0][:0]
    for features, unit in chain([first], blocks):
        inputs[done : done + len(unit)] = recipe.inputs(summary, reduction, features)
        targets[done : done + len(unit)] = probit(unit) if recipe.gives_posterior else unit
        done, last = done + len(unit), np.concatenate([last, features])[-min(n_held, MOST_REFERENCES) :]
    with one_blas_thread():
        support = OutOfDistributionCheck.fitted(seen, last, reduction)

    from stcore.inference.neural.optimiser import TrainingRows

    rows = TrainingRows(inputs, targets, n_held, reduction, problem.epochs, problem.device)
    network = recipe.network.learned(rows, run.child("descent"))
    if not all(np.isfinite(array).all() for array in network.to_arrays().values()):
        raise RuntimeError("Training diverged. Try another seed, or more simulations.")
    return Trained(problem, reduction, support, network, {}, crest)


def learn_afresh(problem: Problem, run: Run, *earlier: Example) -> Trained:
    """From the problem's number of new simulations, and any `earlier` ones from the same prior."""
    size = problem.n_simulations + sum(len(unit) for _, unit in earlier)
    with closing(_fresh_examples(problem, run.child("training"))) as examples:
        return _learn(problem, chain(earlier, examples), size, run)


def _checked_settings(problem: Problem, run: Run) -> dict[str, Any]:
    """What repeats the training. A device that cannot be used is refused here, before the long work."""
    if problem.device != "cpu":
        from stcore.inference.neural.optimiser import checked_device  # loads torch

        checked_device(problem.device)
    settings: dict[str, Any] = {
        "n_simulations": problem.n_simulations,
        "epochs": problem.epochs,
        "seed": seed_record(run.seed),
    }
    if problem.chosen:
        settings |= {"chosen": list(problem.chosen), "max_sites": sum(problem.chosen)}
    if (function := problem.summary.function) is not None:
        settings["statistic"] = {"name": name_of(function), "imports": import_path(function)}
    return settings


def train_for(problem: Problem, observed: Floats | None, run: Run) -> Trained:
    """`train` on a checked problem.

    With one record's `observed` features, two fifths of the simulations go to finding a focus, if that is
    enough to.
    """
    settings, earlier = _checked_settings(problem, run), list[Example]()
    if observed is not None:
        size = 2 * problem.n_simulations // 5 // N_ROUNDS * N_ROUNDS
        if problem.recipe.gives_posterior and size >= FEWEST_FOR_ROUNDS:
            rest = replace(problem, n_simulations=problem.n_simulations - size)
            problem, *earlier = scouted(rest, observed[0], size, run)
        settings |= {"on_data": True, "model_errors": dict(problem.model_errors)}
    return replace(learn_afresh(problem, run, *earlier), settings=settings)


def _from_campaign(campaign: Any, options: TrainingOptions, run: Run) -> Trained:
    size = whole_number("The campaign's size", campaign.size, FEWEST_SIMULATIONS)
    options = replace(options, prior=campaign.prior.ranges, n_simulations=size)
    if grid := campaign.grid:
        options = replace(options, levels=grid.levels, bins=grid.edges, lags=grid.lags)
    problem = Problem.checked(campaign.model, campaign.design, options)
    if campaign.summary == "rich":
        summary = RichSummary(problem.design, problem.summary.grid, directions=problem.summary.directions)
        problem = replace(problem, summary=summary)
    settings = _checked_settings(problem, run) | {"campaign": str(campaign.path)}
    with closing(_campaign_examples(campaign, problem.summary)) as examples:
        return replace(_learn(problem, examples, size, run), settings=settings)


def train(
    model: Model | None = None,
    design: Design | Observations | None = None,
    *,
    prior: Mapping[str, Range] | None = None,
    recipe: str = "default",
    n_simulations: int | None = None,
    epochs: int | None = None,
    levels: Levels | None = None,
    bins: Bins | None = None,
    lags: Lags | None = None,
    statistic: Statistic | None = None,
    campaign: Any = None,
    device: str = "cpu",
    max_sites: int | None = None,
    seed: Seed = None,
    n_jobs: int | None = -1,
) -> Estimator:
    """Simulate data sets of one design, and teach a network to recover their parameters.

    Parameters
    ----------
    model : Model
    design : Design or Observations
        With Observations, the estimator is for these data: the default prior and lags suit them, simulations
        get their ties, and it learns only the part of the prior where their posterior lies.
    prior : mapping, optional
        Name to (low, high) for uniform, or (low, high, "log"). The recipe fills in the others.
    recipe : {"default", "paper"}
        A calibrated posterior from rich summaries, or the paper's CNN on the χ grid.
    n_simulations, epochs : int, optional
        By default 64,000 and 12 for a design, and 16,000 and 6 for data. The paper's recipe takes 30,000
        and 40.
    levels, bins, lags : optional
        As in `chi`.
    statistic : function, optional
        Your own further features; see `simulate_summaries`.
    campaign : path or Campaign, optional
        Learn from its simulations instead. It sets the model, design, prior and grid.
    device : str
        A PyTorch device for the training, such as "cuda".
    max_sites : int, optional
        Of Observations at more sites, so many are simulated: well-observed ones that span the network, and
        near neighbours of those. By default 64; but all of a grid, and all for the paper's recipe or your own
        simulator or statistic. The estimator then takes data at those sites or at the whole network.
    seed : int, SeedSequence or Generator
    n_jobs : int
        As in joblib. The result does not depend on it.

    Notes
    -----
    **The default prior.** δ is uniform on 0 to 1. Ranges in space are log-uniform from a quarter of the
    typical distance between neighbours to 20 times the network's width. Ranges in time are log-uniform from
    0.1 steps to 8 times the lag at which a site's χ(0.9) with itself falls under 0.2, and at least to 10. A
    fit prints the others.

    **The default grid** has up to 8 bins that all hold pairs, finest at short distances, and 8 lags that
    reach twice that lag, up to 31.

    **The paper's recipe** has MAE loss, RMSprop, batches of 128 and 20 % validation. Its prior is uniform: δ
    from 0 to 1, φ and ψ2 from 0 to 2.5, and ψ1 from 4 to 16 km times (the largest distance / 68 km).

    A campaign is read one shard at a time. Past 200 MB, its reduced inputs go to a temporary file under
    ``TMPDIR``.

    References
    ----------
    Dell'Oro, L. and Gaetan, C. (2024). Flexible space-time models for extreme data.
    https://doi.org/10.48550/arXiv.2411.19184

    Cranmer, K., Brehmer, J. and Louppe, G. (2020). The frontier of simulation-based inference. PNAS 117,
    30055-30062. https://doi.org/10.1073/pnas.1912789117

    Examples
    --------
    >>> estimator = stcore.train(stcore.Model.numbered(3), data.design, n_simulations=200, seed=0)
    >>> list(estimator.estimate(data))
    ['delta', 'phi', 'psi1', 'psi2']
    """
    options = TrainingOptions(
        prior, recipe, n_simulations, epochs, levels, bins, lags, statistic, device, max_sites
    )
    run = Run.checked(seed, n_jobs)
    if campaign is not None:
        if any(option is not None for option in (prior, n_simulations, levels, bins, lags, statistic)):
            raise InputError(
                "A campaign sets its own prior, size, grid and summary; leave those options out."
            )
        return Estimator(_from_campaign(_opened_campaign(campaign, model, design), options, run))
    refuse_rain(structure_of(model))
    problem = Problem.checked(model, design, options)
    observed = problem.features_of(design) if isinstance(design, Observations) else None
    return Estimator(train_for(problem, observed, run))
