"""Fitting and cross-validating a set of candidates, in steps that an interrupted run can pick up."""

import hashlib
import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stcore._checks import Floats, whole_number
from stcore._errors import InputError, warn
from stcore._files import PathLike, plain, read_versioned, write_json
from stcore._progress import announce
from stcore.analysis import cross_validation as cv
from stcore.analysis.comparison import Comparison
from stcore.analysis.fitting import checked_margins, fit, versions
from stcore.analysis.result import Fit, load_fit
from stcore.data.observations import Observations
from stcore.inference.learning import FEWEST_SIMULATIONS
from stcore.inference.storage import load_estimator
from stcore.inference.training import train
from stcore.models.margins import Margins
from stcore.models.model import Model
from stcore.simulation.seeds import Seed, child_seed, seed_record, seed_sequence, stream_key
from stcore.summaries.grid import LEVELS

TRAINING_SIMULATIONS = 24_000
SCORES_FORMAT, SCORES_VERSION = "stcore-scores", 1


def default_candidates() -> list[Model]:
    """Models 1-4, each with the paper's correlation and with an exponential one plus a nugget."""
    families: list[dict[str, Any]] = [{}, {"spatial": "exponential", "nugget": True}]
    return [Model.numbered(number, **family) for number in (1, 2, 3, 4) for family in families]


@dataclass(frozen=True)
class _Steps:
    """One candidate's finished steps. The folder's name holds a hash of all that they depend on."""

    folder: Path | None

    @classmethod
    def of(cls, out: PathLike | None, model: Model, run: str) -> "_Steps":
        own = [
            family(0.37)
            for family in (model.spatial, model.temporal, model.r_correlation)
            if callable(family)
        ]
        digest = hashlib.sha256(json.dumps(plain([run, model._to_record(), own])).encode()).hexdigest()
        slug = "-".join(re.findall(r"[a-z0-9]+", str(model).lower()))[:60]
        return cls(None if out is None else Path(out, "candidates", f"{slug}-{digest[:12]}"))

    def step(self, name: str, work: Callable[[], Any], load: Callable[[Path], Any], save: Any) -> Any:
        if self.folder is None:
            return work()
        if (path := self.folder / name).exists():
            with suppress(InputError, KeyError):
                return load(path)
            warn(f"{path} is unreadable, so that step is run again.")
        result = work()
        save(result, path)
        return result


def _save_scores(scores: Floats, path: Path) -> None:
    write_json(path, {"format": SCORES_FORMAT, "format_version": SCORES_VERSION, "rmse": scores})


def _load_scores(path: Path) -> Floats:
    return np.array(read_versioned(path, SCORES_FORMAT, SCORES_VERSION)["rmse"], float)


def compare(
    data: Observations,
    models: cv.Candidates | None = None,
    *,
    out: PathLike | None = None,
    margins: Margins | None = None,
    n_splits: int = cv.N_SPLITS,
    n_simulations: int = TRAINING_SIMULATIONS,
    levels: Sequence[float] = LEVELS,
    seed: Seed = 0,
    n_jobs: int | None = -1,
) -> Comparison:
    """Fit several models, rank them by cross-validation, and say what they agree on.

    Parameters
    ----------
    data : Observations
    models : list of Model, or dict of them by name, optional
        By default Models 1-4, each with the paper's correlation and with an exponential one plus a nugget.
    out : path, optional
        A folder that keeps each finished step, so that the same call resumes an interrupted run.
    margins : Margins, optional
        As in `fit`.
    n_splits : int
        Of the cross-validation, which leaves out a quarter of the blocks each time.
    n_simulations : int
        To train each candidate's estimator. Its second one, for the shorter record, gets half as many.
    levels, seed, n_jobs
        As in `train`.
    """
    candidates, sequence = cv.named(default_candidates() if models is None else models), seed_sequence(seed)
    n_simulations = whole_number("n_simulations", n_simulations, 2 * FEWEST_SIMULATIONS)
    grid = cv.common_grid(data, candidates, levels)
    splits = cv.Splits.drawn(data, grid, n_splits, None, child_seed(sequence, "splits"))
    margins = checked_margins(margins, data, grid.levels[0])
    settings = {
        "seed": seed_record(sequence),
        "n_splits": n_splits,
        "n_simulations": n_simulations,
        "levels": grid.levels,
        "notes": list(data.notes),
        "versions": versions(),
    }
    described = [settings, data.design._to_record(), margins._to_record(), data.step]
    run = hashlib.sha256(json.dumps(plain(described)).encode() + data.values.tobytes()).hexdigest()

    def fitted(model: Model, steps: _Steps) -> Fit:
        options: dict[str, Any] = {"levels": grid.levels, "n_simulations": n_simulations, "n_jobs": n_jobs}
        estimator = steps.step(
            "estimator.safetensors",
            lambda: train(model, data, seed=sequence, **options),
            load_estimator,
            lambda trained, path: trained.save(path),
        )
        estimator = replace(estimator, model=model)  # files do not hold a user's functions
        result = steps.step(
            "result.json",
            lambda: fit(data, estimator=estimator, margins=margins, seed=sequence, n_jobs=n_jobs),
            load_fit,
            Fit.save,
        )
        return replace(result, model=model, data=data, estimator=estimator)

    def scored(result: Fit, steps: _Steps) -> Floats:
        def work() -> Floats:
            errors = result.settings["training"].get("model_errors", {})
            estimator = splits.estimator(
                result.model, result.prior, errors, n_simulations // 2, sequence, n_jobs
            )
            return splits.scores(
                estimator, cv.N_SIMULATIONS, stream_key(child_seed(sequence, "test")), n_jobs
            )

        return np.asarray(steps.step("scores.json", work, _load_scores, _save_scores))

    fits, rmse = {}, {}
    for position, (name, model) in enumerate(candidates.items(), 1):
        announce(f"Candidate {position} of {len(candidates)}: {name}")
        steps = _Steps.of(out, model, run)
        if steps.folder:
            steps.folder.mkdir(parents=True, exist_ok=True)
        fits[name] = fitted(model, steps)
        rmse[name] = scored(fits[name], steps)
    scores = cv.CrossValidation(rmse, splits.n_train, data.design.n_blocks - splits.n_train)
    return Comparison._ranked(fits, scores, settings)
