"""From data to a checked fit: margins, estimator, intervals, lack of fit and a second opinion."""

import platform
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

import stcore_ext
from stcore._checks import Floats, one_of, probability, whole_number
from stcore._errors import InputError, listing
from stcore._files import PathLike
from stcore._version import __version__
from stcore.analysis import cautions
from stcore.analysis.lack_of_fit import lack_of_fit
from stcore.analysis.result import Fit
from stcore.data.observations import Observations
from stcore.inference.bootstrap import margin_replicates
from stcore.inference.estimator import N_BOOTSTRAP, Estimator, ad_probabilities
from stcore.inference.minimum_distance import N_SIMULATIONS, Surface, checked_data
from stcore.inference.preparation import prepare
from stcore.inference.storage import load_estimator
from stcore.inference.training import train
from stcore.models.margin_fitting import fit_margins
from stcore.models.margins import Margins
from stcore.models.model import Model, checked_model
from stcore.models.priors import Prior
from stcore.simulation.parallel import worker_count
from stcore.simulation.seeds import Seed, child_seed, seed_record, seed_sequence, stream_key
from stcore.summaries.chi import ChiSummary

_GRID_OPTIONS = ("levels", "bins", "lags", "statistic")
_TRAINING_OPTIONS = ("recipe", "prior", "n_simulations", "epochs", "device", *_GRID_OPTIONS)


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "torch")}
    machine = {"python": platform.python_version(), "instruction_set": stcore_ext.instruction_set()}
    return {"stcore": __version__, **libraries, **machine}


def _given_estimator(
    estimator: Estimator | PathLike, model: Model | None, training: dict[str, Any]
) -> Estimator:
    if not isinstance(estimator, Estimator):
        estimator = load_estimator(estimator, statistic=training.pop("statistic", None))
    if training.get("recipe") == estimator.recipe:
        del training["recipe"]
    if training:
        raise InputError(
            f"The estimator is already trained, so {listing(training)} cannot apply. Leave it out."
        )
    if model is None:
        return estimator
    if checked_model(model)._to_record() != estimator.model._to_record():
        raise InputError(f"The estimator was trained for {estimator.model}, not for {model}.")
    return replace(estimator, model=model)  # this one holds the user's functions, which files do not


def checked_margins(margins: Margins | None, data: Observations, level: float) -> Margins:
    if margins is None:
        return fit_margins(data, level=level)
    if not isinstance(margins, Margins):
        raise InputError(f"margins must come from stcore.fit_margins, not be {margins!r}.")
    margins._refit(data.values)  # refuses margins of other sites, or with too few excesses
    return margins


def fit(
    data: Observations,
    model: Model | None = None,
    *,
    estimator: Estimator | PathLike | None = None,
    margins: Margins | None = None,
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
    margins : Margins, optional
        From `fit_margins`; by default regression thresholds and one GPD.
    interval : {"posterior", "bootstrap"}, optional
        The posterior by default, and the bootstrap with the paper's recipe.
    level : float
        Of the intervals.
    n_bootstrap : int
    seed : int, SeedSequence or Generator
    n_jobs : int
        As in joblib. The result does not depend on it.
    **training
        For `train`: recipe, prior, n_simulations, epochs, levels, bins, lags, statistic, device.
    """
    data, sequence, level = checked_data(data), seed_sequence(seed), probability("level", level)
    n_bootstrap = whole_number("n_bootstrap", n_bootstrap, 20)
    worker_count(n_jobs)
    if unknown := [name for name in training if name not in _TRAINING_OPTIONS]:
        raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}")
    training = {name: value for name, value in training.items() if value is not None}
    if estimator is None:
        model, recipe = Model.numbered(3) if model is None else model, training.get("recipe", "default")
        _, summary = prepare(model, data, recipe, training.get("prior"), *map(training.get, _GRID_OPTIONS))
    else:
        estimator = _given_estimator(estimator, model, training)
        estimator._features(data)  # refuses another design
        recipe, summary = estimator.recipe, estimator._summary
    kinds = ("bootstrap",) if recipe == "paper" else ("posterior", "bootstrap")
    interval = (
        kinds[0] if interval is None else one_of(f"With the {recipe} recipe, interval", interval, kinds)
    )
    margins = checked_margins(margins, data, summary.grid.levels[0])
    if estimator is None:
        estimator = train(model, data, seed=sequence, n_jobs=n_jobs, **training)
    return _fit_with(estimator, data, margins, interval, level, n_bootstrap, sequence, n_jobs)


def _dependence_draws(
    estimator: Estimator,
    features: Floats,
    interval: str,
    level: float,
    size: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> tuple[Floats, Floats, Floats, dict[str, Any]]:
    """On the unit scale: draws, the parameters to simulate each from, and intervals. Then P(AD)."""
    if interval == "posterior":
        draws = estimator._posterior(features).draws(size, np.random.default_rng(child_seed(seed, "draws")))
        return (
            draws,
            draws,
            estimator._intervals(features, level, seed, n_jobs)[:, 0],
            estimator._probability_ad(features),
        )
    unit = estimator._estimates(features)
    draws = estimator._bootstrap(unit[0], size, child_seed(seed, "bootstrap"), n_jobs)
    below_half = np.mean(estimator._prior.from_unit(draws)[:, :1] < 0.5, axis=0)
    ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return draws, np.repeat(unit, size, axis=0), ends, ad_probabilities(estimator.model, below_half)


def _fit_with(
    estimator: Estimator,
    data: Observations,
    margins: Margins,
    interval: str,
    level: float,
    n_bootstrap: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> Fit:
    model, prior, features = estimator.model, estimator._prior, estimator._features(data)
    unit = estimator._estimates(features)[0]
    draws, sources, ends, chances = _dependence_draws(
        estimator, features, interval, level, n_bootstrap, seed, n_jobs
    )
    key = stream_key(
        child_seed(seed, "bootstrap")
    )  # the same data sets as in the bootstrap of the dependence
    refits = margin_replicates(
        model, prior.columns(prior.from_unit(sources)), data.design, margins, key, n_jobs
    )
    usable = np.isfinite(refits["sigma"])
    if usable.sum() < 10:
        raise InputError(
            "Data simulated from the fit hold too few excesses to bootstrap. Use a longer record."
        )
    columns = {
        name: column[usable] for name, column in (prior.columns(prior.from_unit(draws)) | refits).items()
    }
    intervals = prior.columns(prior.from_unit(ends))
    intervals |= {name: np.quantile(columns[name], [(1 - level) / 2, (1 + level) / 2]) for name in refits}

    misfit, grids = lack_of_fit(estimator, features, child_seed(seed, "lack of fit"), n_jobs)
    chi = ChiSummary(estimator.design, estimator._summary.grid)
    wide = Prior.from_record(estimator._training.get("first_prior", prior.to_record()))
    surface = Surface(model, wide, chi, stream_key(child_seed(seed, "distance")), N_SIMULATIONS, n_jobs)
    closest, rmse = surface.closest(misfit.observed.values, [wide.to_unit(prior.from_unit(unit))])
    if estimator.recipe == "paper":
        widths = estimator._network.error_spread(unit)
    else:
        widths = np.ptp(estimator._intervals(features, 0.9, seed, n_jobs)[:, 0], axis=0)

    estimates = dict(zip(prior.ranges, prior.from_unit(unit).tolist(), strict=True))
    settings = {
        "recipe": estimator.recipe,
        "seed": seed_record(seed),
        "n_bootstrap": n_bootstrap,
        "training": dict(estimator._training),
        "grid": estimator._summary.grid.to_record(),
        "notes": list(data.notes),
        "versions": versions(),
    }
    result = Fit(
        model=model,
        design=data.design,
        margins=margins,
        estimates=estimates | {"sigma": margins.sigma, "xi": margins.xi},
        intervals={name: (float(low), float(high)) for name, (low, high) in intervals.items()},
        level=level,
        interval_kind=interval,
        dependence=model.dependence(estimates.get("delta")),
        probability_ad={pairs: float(chance[0]) for pairs, chance in chances.items()},
        prior=estimator.prior,
        unidentified=tuple(
            name for name, w in zip(prior.ranges, widths, strict=True) if w > cautions.UNIDENTIFIED
        ),
        lack_of_fit=misfit,
        minimum_distance=surface.result(closest, rmse),
        warnings=(),
        settings=settings,
        _draws=columns,
        _step=data.step,
        data=data,
        estimator=estimator,
    )
    outside, errors = bool(estimator._outside(features)[0]), surface.standard_errors(closest, grids)
    found = cautions.about_fit(result, outside, errors, n_bootstrap - int(usable.sum()))
    return replace(result, warnings=(*found, *cautions.about_data(data, margins, chi.grid.levels[0])))
