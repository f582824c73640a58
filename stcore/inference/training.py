"""Training an estimator on fresh simulations or on a campaign."""

from __future__ import annotations

import tempfile
from collections.abc import Generator, Mapping
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._checks import Floats, memory_limit, one_of, whole_number
from stcore._errors import InputError
from stcore._interrupt import call_interruptibly
from stcore._progress import progress_bar
from stcore.data.design import Design, checked_design
from stcore.data.observations import Observations
from stcore.inference import defaults
from stcore.inference.estimator import Estimator, network_inputs, require_finite
from stcore.inference.reduction import Reduction
from stcore.inference.support import MOST_REFERENCES, Support
from stcore.models.model import Model, checked_model
from stcore.models.priors import Prior, Range
from stcore.simulation.fused import summary_chunks
from stcore.simulation.parallel import one_blas_thread, worker_count
from stcore.simulation.samplers import sampler_for_table
from stcore.simulation.seeds import Seed, child_seed, seed_record, seed_sequence, stream_key
from stcore.summaries.chi import refuse_dry_level, too_few_exceedances
from stcore.summaries.grid import LAGS, LEVELS, N_BINS, Bins, Grid, Lags, Levels
from stcore.summaries.own import Statistic
from stcore.summaries.rich import RichSummary

# recipe: simulations, epochs, and the share that is held out
RECIPES = {"default": (64_000, 14, 0.08), "paper": (30_000, 40, 0.2)}
FEWEST_SIMULATIONS = 200
LEAST_EXCEEDANCES = 2  # expected at each site, of the highest level
ROWS_FOR_REDUCTION = 32_000
MOST_CALIBRATION = 20_000

Examples = Generator[tuple[NDArray[Any], Floats], None, None]  # features, and parameters on [0, 1]


def prepare(
    model: Model,
    design: Design | Observations,
    recipe: str,
    prior: Mapping[str, Range] | None,
    levels: Levels | None = None,
    bins: Bins | None = None,
    lags: Lags | None = None,
    statistic: Statistic | None = None,
) -> tuple[Prior, RichSummary]:
    """Check everything that can be checked before the long work, and fill in the recipe's defaults."""
    checked_model(model)
    one_of("recipe", recipe, RECIPES)
    values = design.values if isinstance(design, Observations) else None
    design = checked_design(design.design if isinstance(design, Observations) else design)
    defaults.require_network(design)
    levels = Grid.checked(design, LEVELS if levels is None else levels, 1, 1).levels
    if message := too_few_exceedances(design, levels[-1], LEAST_EXCEEDANCES):
        raise InputError(message)
    if values is not None:
        refuse_dry_level(values, design, levels[0])
    if statistic is not None and (recipe == "paper" or not callable(statistic)):
        raise InputError("statistic must be a function, and only the default recipe takes one.")
    if recipe == "paper":
        usual_lags = (0,) if model.r_over == "replicates" else LAGS
        grid = Grid.checked(
            design, levels, N_BINS if bins is None else bins, usual_lags if lags is None else lags
        )
        ranges = defaults.paper_ranges(model, design)
    else:
        grid = defaults.default_grid(model, design, values, levels, bins, lags)
        ranges = defaults.wide_ranges(model, design, values)
    summary = RichSummary(design, grid, directions=model.anisotropy, function=statistic)
    if not summary.cells.any():
        raise InputError("No pair of sites falls in any cell of the χ grid. Use wider distance bins.")
    return Prior.checked(model, {} if prior is None else prior, ranges), summary


def _fresh_examples(
    model: Model, prior: Prior, summary: RichSummary, size: int, seed: Seed, n_jobs: Any
) -> Examples:
    key, step = stream_key(seed), 1 << 17
    for first in range(0, size, step):
        drawn = prior.draw(key, first, min(step, size - first))
        columns, unit = model._columns(drawn), prior.to_unit(prior.stacked(drawn))
        sampler = sampler_for_table(model, columns, summary.design)
        for features in summary_chunks(sampler, columns, summary, key, first=first, n_jobs=n_jobs):
            yield require_finite(features.astype(np.float32)), unit[: len(features)]
            unit = unit[len(features) :]


def _campaign_examples(campaign: Any, summary: RichSummary) -> Examples:
    for i in range(campaign.n_shards):
        columns, stored = campaign.shard(i)
        if campaign.summary == "chi":
            stored = stored[:, summary.cells]
        elif campaign.summary != "rich":
            stored = summary.of(np.ascontiguousarray(stored))
        yield stored.astype(np.float32), campaign.prior.to_unit(campaign.prior.stacked(columns))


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


def _counted(examples: Examples, label: str, size: int) -> Examples:
    with progress_bar(label, size) as advance:
        for features, unit in examples:
            advance(len(unit))
            yield features, unit


def _learn(
    model: Model,
    recipe: str,
    prior: Prior,
    summary: RichSummary,
    examples: Examples,
    settings: dict[str, Any],
    seed: np.random.SeedSequence,
    device: str,
    n_jobs: int | None,
) -> Estimator:
    from stcore.inference import descent, recipes
    from stcore.inference.posterior import probit

    size, torch_device, n_workers = (
        settings["n_simulations"],
        descent.checked_device(device),
        worker_count(n_jobs),
    )
    n_held = max(FEWEST_SIMULATIONS // 2, round(RECIPES[recipe][2] * size))
    n_held = n_held if recipe == "paper" else min(n_held, MOST_CALIBRATION)
    blocks = _in_blocks(examples, ROWS_FOR_REDUCTION)
    first = next(blocks)
    seen, seen_unit = (rows[: size - n_held] for rows in first)
    if recipe == "paper":
        seen = seen[:, summary.groups["chi"]]
    own = summary.groups.get("own statistic", slice(0, 0))
    with one_blas_thread():
        reduction = call_interruptibly(True, lambda: Reduction.fitted(seen, seen_unit, own.stop - own.start))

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
            inputs[:-n_held], targets[:-n_held], epochs, rng, torch_device, n_workers
        )
        network = recipes.PosteriorNetwork.calibrated(
            members, np.array(inputs[held]), np.array(targets[held])
        )
    if not all(np.isfinite(array).all() for array in network.to_arrays().values()):
        raise RuntimeError("Training diverged. Try another seed, or more simulations.")
    return Estimator(model, recipe, prior, summary, reduction, support, network, settings)


def _opened(campaign: Any, model: Model | None, design: Any) -> Any:
    from stcore.simulation.campaigns.reading import Campaign, open_campaign

    opened = campaign if isinstance(campaign, Campaign) else open_campaign(campaign)
    if opened.prior is None:
        raise InputError("This campaign ran a table of parameters. Training needs one drawn from a prior.")
    if model is not None and checked_model(model) != opened.model:
        raise InputError(f"The campaign simulated {opened.model}, not {model}.")
    given = design.design if isinstance(design, Observations) else design
    if given is not None and checked_design(given)._to_record() != opened.design._to_record():
        raise InputError(f"The campaign has another design, {opened.design!r}, or other sites or gaps.")
    return opened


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
    seed: Seed = None,
    n_jobs: int | None = -1,
) -> Estimator:
    """Simulate data sets of one design, and teach a network to recover their parameters.

    Parameters
    ----------
    model : Model
    design : Design or Observations
        With Observations, the default prior and lags also suit how long the data's extremes last.
    prior : mapping, optional
        Name to (low, high) for uniform, or (low, high, "log"). The recipe fills in the others.
    recipe : {"default", "paper"}
        A calibrated posterior from rich summaries, or the paper's CNN on the χ grid.
    n_simulations, epochs : int, optional
        64,000 and 14 by default; 30,000 and 40 for the paper's recipe.
    levels, bins, lags : optional
        As in `chi`.
    statistic : function, optional
        Your own further features; see `simulate_summaries`.
    campaign : path or Campaign, optional
        Learn from its simulations instead. It sets the model, design, prior and grid.
    device : str
        A PyTorch device for the training, such as "cuda".
    seed : int, SeedSequence or Generator
    n_jobs : int
        As in joblib. The result does not depend on it.
    """
    sequence, (usual_size, usual_epochs, _) = seed_sequence(seed), RECIPES[one_of("recipe", recipe, RECIPES)]
    if campaign is None:
        model, size = checked_model(model), usual_size if n_simulations is None else n_simulations
        ranges, summary = prepare(model, design, recipe, prior, levels, bins, lags, statistic)  # type: ignore[arg-type]
        fresh = _fresh_examples(model, ranges, summary, size, child_seed(sequence, "training"), n_jobs)
        examples = _counted(fresh, "Simulating data sets to learn from", size)
    else:
        if any(option is not None for option in (prior, n_simulations, levels, bins, lags, statistic)):
            raise InputError(
                "A campaign sets its own prior, size, grid and summary; leave those options out."
            )
        opened = _opened(campaign, model, design)
        model, size, grid = opened.model, opened.size, opened.grid
        ranges, summary = prepare(
            model, opened.design, recipe, opened.prior.ranges, grid.levels, grid.edges, grid.lags
        )
        examples = _counted(_campaign_examples(opened, summary), "Reading the campaign", size)
    settings = {
        "n_simulations": whole_number("n_simulations", size, FEWEST_SIMULATIONS),
        "epochs": whole_number("epochs", usual_epochs if epochs is None else epochs),
        "seed": seed_record(sequence),
    }
    with closing(examples):
        return _learn(model, recipe, ranges, summary, examples, settings, sequence, device, n_jobs)
