"""Training an estimator."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from stcore._checks import one_of, whole_number
from stcore._errors import InputError
from stcore.data.design import Design
from stcore.data.observations import Observations
from stcore.inference.estimator import Estimator
from stcore.inference.examples import campaign_examples, counted, opened_campaign
from stcore.inference.learning import FEWEST_SIMULATIONS, RECIPES, learn
from stcore.inference.preparation import prepare
from stcore.inference.rounds import FEWEST_FOR_FIRST_ROUND, first_round, one_round
from stcore.models.model import Model, checked_model
from stcore.models.priors import Prior, Range
from stcore.simulation.seeds import Seed, seed_record, seed_sequence
from stcore.summaries.grid import Bins, Lags, Levels
from stcore.summaries.own import Statistic

FIRST_ROUND = 6  # it takes one simulation in this many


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
    from stcore.inference.descent import checked_device

    checked_device(device)
    size = settings["n_simulations"] // FIRST_ROUND
    if recipe == "default" and isinstance(design, Observations) and size >= FEWEST_FOR_FIRST_ROUND:
        narrowed, errors = first_round(model, design, ranges, summary, size, sequence, device, n_jobs)
        settings |= {"first_round": size, "first_prior": ranges.to_record(), "model_errors": errors}
        ranges = Prior.checked(model, prior or {}, narrowed)
    return one_round(model, recipe, ranges, summary, settings, sequence, device, n_jobs)
