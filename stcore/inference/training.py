"""Training an estimator: the checks, the defaults, and the rounds of simulation."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from stcore._checks import one_of, whole_number
from stcore._errors import InputError
from stcore.data.design import Design, checked_design
from stcore.data.observations import Observations
from stcore.inference import defaults
from stcore.inference.estimator import Estimator
from stcore.inference.examples import campaign_examples, counted, fresh_examples, opened_campaign
from stcore.inference.learning import FEWEST_SIMULATIONS, RECIPES, learn
from stcore.models.model import Model, checked_model
from stcore.models.priors import Prior, Range
from stcore.simulation.seeds import Seed, child_seed, seed_record, seed_sequence
from stcore.summaries.chi import refuse_dry_level, too_few_exceedances
from stcore.summaries.grid import LAGS, LEVELS, N_BINS, Bins, Grid, Lags, Levels
from stcore.summaries.own import Statistic
from stcore.summaries.rich import RichSummary

LEAST_EXCEEDANCES = 2  # expected at each site, of the highest level
FIRST_ROUND = 6  # it takes one simulation in this many
FEWEST_TO_NARROW = 2000


def prepare(
    model: Model,
    design: Design | Observations | None,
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


def _trained(
    model: Model,
    recipe: str,
    prior: Prior,
    summary: RichSummary,
    settings: dict[str, Any],
    seed: np.random.SeedSequence,
    device: str,
    n_jobs: int | None,
    label: str,
) -> Estimator:
    size = settings["n_simulations"] - settings.get("first_round", 0)
    fresh = fresh_examples(model, prior, summary, size, child_seed(seed, "training"), n_jobs)
    with closing(counted(fresh, label, size)) as examples:
        return learn(model, recipe, prior, summary, examples, size, settings, seed, device, n_jobs)


def narrowed_prior(
    model: Model,
    data: Observations,
    wide: Prior,
    summary: RichSummary,
    size: int,
    seed: np.random.SeedSequence,
    device: str = "cpu",
    n_jobs: int | None = -1,
) -> dict[str, Any]:
    """The part of a wide prior that holds the data's posterior with room to spare, from a first round.

    Cutting off what the posterior does not reach leaves it as it is, and puts several times as many
    simulations near the data. That steadies the estimates. δ keeps its range, so both classes stay open.
    """
    settings = {"n_simulations": size, "epochs": RECIPES["default"][1]}
    seed = child_seed(seed, "first round")
    scout = _trained(
        model, "default", wide, summary, settings, seed, device, n_jobs, "First round: simulating"
    )
    posterior = scout._posterior(scout._features(data))
    low, high = posterior.quantile(0.002)[0], posterior.quantile(0.998)[0]
    room = 0.05 + 0.1 * (high - low)
    low, high = wide.from_unit(np.clip([low - room, high + room], 0, 1))
    return {
        name: ranges if name == "delta" else (float(f"{low[i]:.3g}"), float(f"{high[i]:.3g}"), *ranges[2:])
        for i, (name, ranges) in enumerate(wide.ranges.items())
    }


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
        With Observations, the default prior and lags suit these data: a first round of simulation
        narrows each default range, other than δ's, to where their posterior lies.
    prior : mapping, optional
        Name to (low, high) for uniform, or (low, high, "log"). The recipe fills in the others.
    recipe : {"default", "paper"}
        A calibrated posterior from rich summaries, or the paper's CNN on the χ grid.
    n_simulations, epochs : int, optional
        64,000 and 12 by default; 30,000 and 40 for the paper's recipe.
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
    settings: dict[str, Any] = {
        "n_simulations": usual_size
        if n_simulations is None
        else whole_number("n_simulations", n_simulations, FEWEST_SIMULATIONS),
        "epochs": usual_epochs if epochs is None else whole_number("epochs", epochs),
        "seed": seed_record(sequence),
    }
    if campaign is not None:
        if any(option is not None for option in (prior, n_simulations, levels, bins, lags, statistic)):
            raise InputError(
                "A campaign sets its own prior, size, grid and summary; leave those options out."
            )
        opened = opened_campaign(campaign, model, design)
        size = settings["n_simulations"] = whole_number(
            "The campaign's size", opened.size, FEWEST_SIMULATIONS
        )
        grid = (opened.grid.levels, opened.grid.edges, opened.grid.lags) if opened.grid else ()
        ranges, summary = prepare(opened.model, opened.design, recipe, opened.prior.ranges, *grid)
        with closing(counted(campaign_examples(opened, summary), "Reading the campaign", size)) as examples:
            return learn(
                opened.model, recipe, ranges, summary, examples, size, settings, sequence, device, n_jobs
            )

    model = checked_model(model)
    ranges, summary = prepare(model, design, recipe, prior, levels, bins, lags, statistic)
    first_round, given = settings["n_simulations"] // FIRST_ROUND, prior or {}
    narrowable = set(model.parameters) - {"delta", *given}
    if (
        recipe == "default"
        and isinstance(design, Observations)
        and narrowable
        and first_round >= FEWEST_TO_NARROW
    ):
        settings |= {"first_round": first_round, "first_prior": ranges.to_record()}
        narrowed = narrowed_prior(model, design, ranges, summary, first_round, sequence, device, n_jobs)
        ranges = Prior.checked(model, given, narrowed)
    return _trained(model, recipe, ranges, summary, settings, sequence, device, n_jobs, "Simulating")
