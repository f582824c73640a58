"""Training an estimator."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

from stcore._utils.arguments import whole_number
from stcore._utils.errors import InputError, name_of
from stcore._utils.run import Run
from stcore._utils.seeds import Seed, seed_record
from stcore.data.design import Design
from stcore.data.observations import Observations
from stcore.inference.estimator import Estimator
from stcore.inference.examples import campaign_examples, counted, opened_campaign
from stcore.inference.learning import learn, learn_afresh
from stcore.inference.problem import Problem, TrainingOptions
from stcore.inference.recipes import FEWEST_SIMULATIONS
from stcore.inference.rounds import learn_in_rounds
from stcore.inference.schedule import Schedule
from stcore.inference.trained import Trained
from stcore.models.model import Model
from stcore.models.parameters import Range
from stcore.models.user_code import import_path
from stcore.summaries.grid import Bins, Lags, Levels
from stcore.summaries.rich import RichSummary
from stcore.summaries.user_statistic import Statistic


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
    """
    options = TrainingOptions(
        recipe=recipe,
        prior=prior,
        n_simulations=n_simulations,
        epochs=epochs,
        levels=levels,
        bins=bins,
        lags=lags,
        statistic=statistic,
        device=device,
    )
    run = Run.checked(seed, n_jobs)
    if campaign is not None:
        if any(option is not None for option in (prior, n_simulations, levels, bins, lags, statistic)):
            raise InputError(
                "A campaign sets its own prior, size, grid and summary; leave those options out."
            )
        return Estimator(_from_campaign(opened_campaign(campaign, model, design), options, run))
    data = design if isinstance(design, Observations) else None
    return Estimator(train_for(Problem.checked(model, design, options), data, options, run))


def _checked_schedule(options: TrainingOptions, data: Observations | None = None) -> Schedule:
    schedule = options.schedule(data is not None)
    from stcore.inference.neural.optimiser import checked_device

    checked_device(schedule.device)
    return schedule


def _settings(schedule: Schedule, run: Run) -> dict[str, Any]:
    return {"n_simulations": schedule.n_simulations, "epochs": schedule.epochs, "seed": seed_record(run.seed)}


def _from_campaign(campaign: Any, options: TrainingOptions, run: Run) -> Trained:
    size = whole_number("The campaign's size", campaign.size, FEWEST_SIMULATIONS)
    options = replace(options, prior=campaign.prior.ranges, n_simulations=size)
    problem = Problem.checked(
        campaign.model, campaign.design, options.on_grid(campaign.grid) if campaign.grid else options
    )
    if campaign.summary == "rich":
        summary = RichSummary(
            problem.design, problem.summary.grid, directions=problem.structure.has_directions
        )
        problem = replace(problem, summary=summary)
    schedule = _checked_schedule(options)
    with closing(
        counted(campaign_examples(campaign, problem.summary), "Reading the campaign", size)
    ) as examples:
        trained = learn(problem, examples, schedule, run)
    return replace(trained, settings=_settings(schedule, run) | {"campaign": str(campaign.path)})


def train_for(problem: Problem, data: Observations | None, options: TrainingOptions, run: Run) -> Trained:
    """`train` on a checked problem. With `data`, it adapts to them."""
    schedule = _checked_schedule(options, data)
    settings = _settings(schedule, run)
    if options.statistic is not None:
        settings["statistic"] = {
            "name": name_of(options.statistic),
            "imports": import_path(options.statistic),
        }
    if data is None:
        return replace(learn_afresh(problem, schedule, run), settings=settings)
    trained = learn_in_rounds(problem, data, schedule, run)
    return replace(trained, settings={**settings, "on_data": True, **trained.settings})
