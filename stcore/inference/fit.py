"""From data to a checked fit. `fit` runs down its stages once: none calls an earlier one."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from stcore._utils.arguments import Floats, central, one_of, probability, whole_number
from stcore._utils.errors import InputError, listing
from stcore._utils.files import PathLike
from stcore._utils.helpers import handed_over
from stcore._utils.jobs import side_by_side
from stcore._utils.run import Run
from stcore._utils.seeds import Seed
from stcore.data.observations import Observations, checked_data, season_days
from stcore.inference import cautions
from stcore.inference.bootstrap import margin_replicates
from stcore.inference.estimator import Estimator, load_estimator, trained_of
from stcore.inference.fit_result import Fit, settings_of
from stcore.inference.footprint import footprint_of
from stcore.inference.goodness_of_fit import LackOfFit, lack_of_fit
from stcore.inference.minimum_distance import MeanChi, MinimumDistance
from stcore.inference.problem import Problem, TrainingOptions, checked_levels
from stcore.inference.trained import N_BOOTSTRAP, Trained
from stcore.inference.training import train_for
from stcore.inference.weather.fit import fit_weather
from stcore.margins.fitting import completed, fit_margins
from stcore.margins.margins import Margins
from stcore.margins.nonstationary import allows_cycle
from stcore.models.model import Model, structure_of
from stcore.models.parameters import MARGINAL
from stcore.models.priors import Prior
from stcore.summaries.grid import Grid

MarginChoice = Margins | Mapping[str, Any] | None
_OPTIONS = ("level", "thresholds", "scale", "covariates", "seasonal", "trend", "tail")
# For a caller that has other work for idle cores.
before_training: ContextVar[Callable[[Observations, Margins, Grid], None]] = ContextVar(
    "stcore_before_training"
)


def margins_for(
    model: Model, data: Observations, choice: MarginChoice, level: float, tail: str | None
) -> Margins:
    if isinstance(choice, Margins):
        if tail not in (None, choice.tail):
            raise InputError(
                f"The margins are for the {choice.tail} tail, and tail is {tail!r}. Give one of them."
            )
        return completed(choice, data)
    if not isinstance(choice, Mapping | None):
        raise InputError(
            f"margins must come from stcore.fit_margins, or be its keywords in a dict, not {choice!r}."
        )
    if unknown := [name for name in choice or () if name not in _OPTIONS]:
        raise InputError(f"The margins have no option {listing(unknown)}. They take {listing(_OPTIONS)}.")
    usual = structure_of(model).usual_margins(season_days(data) if allows_cycle(data) else 0)
    options: dict[str, Any] = {"level": level, **usual, **(choice or {})}
    options |= {"tail": tail} if tail else {}
    return fit_margins(data, **options)


def _given_estimator(
    estimator: Estimator | PathLike, model: Model | None, training: dict[str, Any]
) -> Trained:
    if not isinstance(estimator, Estimator):
        estimator = load_estimator(estimator, statistic=training.pop("statistic", None))
    if training.get("recipe") == estimator.recipe:
        del training["recipe"]
    if training:
        raise InputError(
            f"The estimator is already trained, so {listing(training)} cannot apply. Leave it out."
        )
    return trained_of(estimator).for_model(model)


def fit(
    data: Observations,
    model: Model | None = None,
    *,
    estimator: Estimator | PathLike | None = None,
    margins: MarginChoice = None,
    tail: str | None = None,
    interval: str | None = None,
    level: float = 0.9,
    n_bootstrap: int = N_BOOTSTRAP,
    seed: Seed = None,
    n_jobs: int | None = -1,
    **training: Any,
) -> Fit:
    """Fit a model to data, and check the fit. Read the result's `warnings` before its estimates.

    Parameters
    ----------
    data : Observations
    model : Model, optional
        By default the estimator's, or Model 3.
    estimator : Estimator or path, optional
        Reuse one that was trained for this design.
    margins : Margins or dict, optional
        From `fit_margins`, or some of its keywords, such as ``{"trend": "year"}``. By default the paper's
        models have regression thresholds and one GPD. The flexible model has "auto" for both, and a cycle
        if the season is longer than four months.
    tail : {"upper", "lower"}, optional
        Which values are the extremes: by default the margins' tail, or the upper one.
    interval : {"posterior", "bootstrap"}, optional
        The posterior by default, and the bootstrap with the paper's recipe.
    level : float
        Of the intervals.
    n_bootstrap : int
    seed : int, SeedSequence or Generator
    n_jobs : int
        As in joblib. The result does not depend on it.
    **training
        For `train`: recipe, prior, n_simulations, epochs, levels, bins, lags, statistic, device, max_sites.

    Notes
    -----
    A fit needs 3 sites, and 2 expected exceedances of the top level at each: 200 values for u = 0.99. The
    lowest level also sets the margins' thresholds.

    Estimates are posterior medians. σ and ξ come from the margins. Their intervals are percentiles of refits
    to simulated data, with the thresholds and the proportions of the scales held, so they allow for the
    dependence.

    **The weather model** needs 3 years of daily rain. Its margins take only a trend. It is fitted by
    simulated moments, so it takes `prior`, `max_sites` (40, and at most 64), and `n_simulations` as the
    years to simulate in all (30,000); `levels`, `bins` and `lags` set the χ of its test. Its warnings come
    from `Fit.checks`.

    **What sets off a warning** with the other models:

    - *does not fit*: p ≤ 0.05;
    - *less weight*: the model misses a group of summaries by over two standard deviations;
    - *extrapolating*: the data are farther from the training simulations than 99.6 % of fresh ones;
    - *the estimators disagree*: `minimum_distance` lies 3.5 standard errors away, and matches χ clearly
      better;
    - *not settled*: neither class has probability 0.95;
    - *presses against its prior*: a quarter of the draws lie in the outer 8 % of the range;
    - *not identified*: the 90 % interval spans 65 % of the prior;
    - *coarsely rounded*: a reused estimator was trained without the data's ties;
    - *a trend*: shuffling the years shows a clear one, in the extremes or in the mean.

    References
    ----------
    Dell'Oro, L. and Gaetan, C. (2024). Flexible space-time models for extreme data.
    https://doi.org/10.48550/arXiv.2411.19184

    Examples
    --------
    With far fewer simulations than the default, for a quick look:

    >>> result = stcore.fit(data, stcore.Model.numbered(3), n_simulations=200, n_bootstrap=20, seed=0)
    >>> list(result.estimates)
    ['delta', 'phi', 'psi1', 'psi2', 'sigma', 'xi']
    """
    # The record, and the options
    data, run, level = checked_data(data), Run.checked(seed, n_jobs), probability("level", level)
    n_bootstrap = whole_number("n_bootstrap", n_bootstrap, 20)
    if unknown := training.keys() - {item.name for item in fields(TrainingOptions)}:
        raise TypeError(f"fit() got an unexpected keyword argument {min(unknown)!r}")
    training = {name: value for name, value in training.items() if value is not None}
    if model is not None and structure_of(model).makes_rain:
        others = {"estimator": estimator, "tail": tail, "interval": interval}
        training |= {name: value for name, value in others.items() if value is not None}
        return fit_weather(model, data, margins, training, level, n_bootstrap, run)[0]
    given = None if estimator is None else _given_estimator(estimator, model, training)
    if given:
        model, lowest = given.problem.model, given.problem.summary.grid.levels[0]
        given.problem.columns_in(data.sites)  # refuses other sites
    else:
        model = Model.numbered(3) if model is None else model
        lowest = checked_levels(data.design, training.get("levels"))[0]

    # Margins
    margins = margins_for(model, data, margins, lowest, tail)
    standardised = margins.standardise(data)
    about_data = list(cautions.about_data(data, standardised, margins, lowest))

    # Summaries. No later stage sees the values.
    problem = given.problem if given else Problem.checked(model, standardised, TrainingOptions(**training))
    observed = problem.summarised(standardised)  # refuses another design
    prior, features, recipe = problem.prior, observed.features, problem.recipe
    probes = np.repeat([[0.25], [0.75]], len(prior.ranges), axis=1)
    problem.structure.check_prior([prior.point(unit) for unit in probes], data.design)
    kinds = ("posterior", "bootstrap") if recipe.gives_posterior else ("bootstrap",)
    kind = one_of(
        f"With the {recipe.name} recipe, interval", kinds[0] if interval is None else interval, kinds
    )

    # Rounds and training
    before_training.get(lambda *_: None)(data, margins, problem.summary.grid)
    trained = given or train_for(problem, features, run)

    # The posterior, or the bootstrap
    unit = trained.estimates(features)[0]
    if kind == "posterior":
        drawn = sources = trained.plausible(features, n_bootstrap, run.child("draws"))
        ends, chances = trained.intervals(features, level, run)[:, 0], trained.probability_ad(features)
    else:
        sources = np.tile(unit, (n_bootstrap, 1))
        drawn = trained.bootstrap(unit, n_bootstrap, run.child("bootstrap"))
        ends, chances = np.quantile(drawn, central(level), axis=0), trained.share_ad(drawn)

    # The margins' bootstrap and the checks, side by side
    def refits() -> Any:
        design = problem.design if problem.chosen else data.design
        table = prior.table(sources)
        found = margin_replicates(problem.structure, table, design, margins, run.child("bootstrap"))
        return _usable(prior.table(drawn) | found)

    def checks() -> Any:
        misfit, grids = lack_of_fit(trained, observed, run.child("lack of fit"))
        return misfit, *_second_opinion(trained, unit, misfit, grids, run.child("distance"))

    asked = problem.structure, data.design, prior.table(drawn), level, run.child("footprint")
    jobs = {"Bootstrap": refits, "Testing the fit": checks}
    jobs["Extent and duration"] = handed_over(partial(footprint_of, *asked))
    found = side_by_side(jobs, "Bootstrap and checks", run.n_jobs)
    draws, (misfit, second, second_errors), footprint = found.values()
    rates = draws.pop("rate")
    intervals = prior.table(ends) | {name: np.quantile(draws[name], central(level)) for name in MARGINAL}
    widths = dict(zip(prior.ranges, trained.widths(features, run), strict=True))

    # The result
    result = Fit(
        model=model,
        design=data.design,
        margins=margins,
        estimates=prior.point(unit) | {"sigma": margins.sigma, "xi": margins.xi},
        intervals={name: (float(low), float(high)) for name, (low, high) in intervals.items()},
        level=level,
        interval_kind=kind,
        dependence=model.dependence(prior.point(unit)),
        probability_ad={pairs: chance.item() for pairs, chance in chances.items()},
        prior=dict(prior.ranges),
        unidentified=tuple(name for name, width in widths.items() if width > cautions.UNIDENTIFIED),
        lack_of_fit=misfit,
        minimum_distance=second,
        warnings=(),
        settings=settings_of(data, recipe.name, trained.settings, problem.summary.grid, n_bootstrap, run),
        _draws=draws,
        data=data,
        estimator=Estimator(trained),
        step=data.step,
        _rates=rates,
        _footprint=footprint,
    )
    about_fit = cautions.about_fit(result, bool(trained.outside(features)[0]), second_errors)
    about_ties = cautions.about_ties(problem.summary, observed.summary)
    return replace(result, warnings=(*about_fit, *about_data, *about_ties))


def _usable(draws: dict[str, Floats]) -> dict[str, Floats]:
    """The rows whose margins could be refitted."""
    if (usable := np.isfinite(draws["sigma"])).sum() < 10:
        raise InputError(
            "Data simulated from the fit hold too few excesses to bootstrap. Use a longer record."
        )
    return {name: column[usable] for name, column in draws.items()}


def _second_opinion(
    trained: Trained, unit: Floats, misfit: LackOfFit, grids: Floats, run: Run
) -> tuple[MinimumDistance, Floats]:
    """Minimum distance, and its standard errors: infinite unless it matches χ clearly better than `unit`."""
    wide = Prior.from_record(trained.settings.get("first_prior", trained.prior.to_record()))
    surface = MeanChi.of(replace(trained.problem, prior=wide), run)
    closest, rmse = surface.closest(misfit.observed.values, [wide.to_unit(trained.prior.from_unit(unit))])
    chance = np.quantile(np.nanmean(np.square(grids - misfit.expected), axis=(1, 2, 3)), 0.5)
    is_closer = misfit.rmse**2 - rmse**2 > chance  # or else χ merely leaves some parameters open
    errors = surface.standard_errors(closest, grids) if is_closer else np.full(len(unit), np.inf)
    return MinimumDistance(wide.point(closest), rmse), errors
