"""A trained estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stcore._checks import Floats, probability, require_memory, whole_number
from stcore._errors import InputError, warn
from stcore._files import PathLike
from stcore.data.design import Design
from stcore.inference.assessment import Assessment
from stcore.inference.matching import data_sets, matching_values
from stcore.inference.reduction import Reduction, Singles
from stcore.inference.support import Support
from stcore.models.model import Model
from stcore.models.priors import Prior, Range
from stcore.simulation.fused import summaries_of
from stcore.simulation.parallel import one_blas_thread
from stcore.simulation.seeds import Seed, child_seed, seed_sequence, stream_key
from stcore.summaries.rich import RichSummary

if TYPE_CHECKING:
    import pandas as pd

    from stcore.inference.posterior import Posterior

N_BOOTSTRAP = 400
ROWS_AT_ONCE = 2048


def network_inputs(
    recipe: str, summary: RichSummary, reduction: Reduction, features: NDArray[Any]
) -> Singles:
    if recipe == "paper":  # a cell without pairs is a constant 0, which tells the network nothing
        return np.nan_to_num(summary.chi_of(features)).astype(np.float32)
    with one_blas_thread():
        return reduction(features)


def ad_probabilities(model: Model, delta_below_half: Any) -> dict[str, Any]:
    """The probability of asymptotic dependence for each kind of pairs."""
    if "delta" in model.fixed:
        return {
            pairs: np.full_like(delta_below_half, kind == "AD") for pairs, kind in model.dependence().items()
        }
    low, high = model.dependence(0.25), model.dependence(0.75)
    return {
        pairs: (high[pairs] == "AD") + delta_below_half * ((low[pairs] == "AD") - (high[pairs] == "AD"))
        for pairs in low
    }


@dataclass(frozen=True, eq=False, repr=False)
class Estimator:
    """Maps data of one design to the parameters of one model. Get one from `train` or `load_estimator`.

    Its methods take one data set (Observations, or a (blocks, times, sites) array) or several (a list
    of them, or an array with a first axis), on any scale that keeps the order of each site's values.

    Attributes
    ----------
    model : Model
    recipe : {"default", "paper"}
    """

    model: Model
    recipe: str
    _prior: Prior
    _summary: RichSummary
    _reduction: Reduction
    _support: Support
    _network: Any  # one of recipes.NETWORKS
    _training: Mapping[str, Any]  # the settings that repeat the training

    @property
    def design(self) -> Design:
        """The design that it was trained for."""
        return self._summary.design

    @property
    def prior(self) -> dict[str, Range]:
        """For each parameter, (low, high) if uniform or (low, high, "log") if log-uniform."""
        return dict(self._prior.ranges)

    def __repr__(self) -> str:
        head = f"Estimator ({self.recipe} recipe) of {self.model} for {self.design!r}, with the prior"
        return "\n".join([head, *(f"  {name:<13}{self._prior.describe(name)}" for name in self.prior)])

    def estimate(self, xs: Any) -> pd.DataFrame:
        """A row for each data set: posterior medians, or the paper's point estimates."""
        return self._frame(self._estimates(self._familiar_features(xs)))

    def interval(
        self, xs: Any, level: float = 0.9, *, seed: Seed = 0, n_jobs: int | None = -1
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and the upper ends of central intervals, a row for each data set.

        They are posterior intervals. With the paper's recipe they are percentile intervals from 400
        bootstrap simulations for each data set, which `seed` and `n_jobs` control.
        """
        level, sequence = probability("level", level), seed_sequence(seed)
        lower, upper = self._intervals(self._familiar_features(xs), level, sequence, n_jobs)
        return self._frame(lower), self._frame(upper)

    def sample(self, x: Any, size: int = 1000, *, seed: Seed = None) -> pd.DataFrame:
        """Joint draws from the posterior of one data set, a row for each draw."""
        require_memory(1e3 * whole_number("size", size), f"{size:,} draws", "Draw fewer.")
        features = self._familiar_features(x)
        if len(features) != 1:
            raise InputError(f"sample takes one data set, not {len(features)}.")
        return self._frame(self._posterior(features).draws(size, np.random.default_rng(seed_sequence(seed))))

    def probability_ad(self, xs: Any) -> pd.DataFrame:
        """The posterior probability of asymptotic dependence in space, time and space_time."""
        import pandas as pd

        return pd.DataFrame(self._probability_ad(self._familiar_features(xs)))

    def assess(
        self, n_simulations: int = 1000, *, level: float = 0.9, seed: Seed = None, n_jobs: int | None = -1
    ) -> Assessment:
        """Bias, mean absolute error and coverage on fresh simulations from the prior.

        With the paper's recipe, each interval takes a bootstrap, so coverage rests on the first 100.
        """
        size, level = whole_number("n_simulations", n_simulations, 2), probability("level", level)
        sequence = child_seed(seed_sequence(seed), "assessment")  # never the training's simulations
        truth = self._prior.draw(stream_key(sequence), 0, size)
        features = self._simulated(truth, sequence, n_jobs, "Simulating")
        covered = features[:100] if self.recipe == "paper" else features
        lower, upper = map(self._frame, self._intervals(covered, level, sequence, n_jobs))
        estimates = self._frame(self._estimates(features))
        return Assessment(estimates.assign(**truth), estimates, lower, upper, level, self.prior)

    def save(self, path: PathLike) -> None:
        """Write one safetensors file, with the settings as JSON in its header."""
        from stcore.inference.storage import save_estimator

        save_estimator(self, path)

    def _frame(self, unit: Floats) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._prior.from_unit(unit), columns=list(self.prior))

    def _features(self, xs: Any) -> Floats:
        level = self._summary.grid.levels[0]
        features = [self._summary.of(matching_values(x, self.design, level)[None]) for x in data_sets(xs)]
        return require_finite(np.concatenate(features))

    def _familiar_features(self, xs: Any) -> Floats:
        features = self._features(xs)
        outside = self._outside(features)
        # Among many data sets from the prior, a few look new by chance.
        if outside.sum() > 0.015 * len(outside) + 2 * (len(outside) > 20):
            warn(
                f"{outside.sum()} of {len(outside)} data sets are unlike those that the estimator learnt "
                "from, so their estimates are extrapolations. Try a wider prior or another model."
            )
        return features

    def _outside(self, features: Floats) -> NDArray[np.bool_]:
        with one_blas_thread():
            return self._support.outside(features, self._reduction(features))

    def _simulated(self, table: Any, seed: Seed, n_jobs: int | None, label: str | None = None) -> Floats:
        columns = self.model._columns(table)
        return summaries_of(self.model, columns, self._summary, stream_key(seed), n_jobs=n_jobs, label=label)

    def _inputs(self, features: Floats) -> Singles:
        return network_inputs(self.recipe, self._summary, self._reduction, features)

    def _estimates(self, features: Floats) -> Floats:
        """On the prior's unit scale, as in the methods below."""
        return np.concatenate([self._network.estimate(self._inputs(part)) for part in _parts(features)])

    def _posterior(self, features: Floats) -> Posterior:
        if self.recipe == "paper":
            raise InputError("The paper's recipe gives points, not a posterior. Use the default recipe.")
        return self._network.posterior(self._inputs(features))

    def _bootstrap(self, unit: Floats, size: int, seed: Seed, n_jobs: int | None) -> Floats:
        table = self._prior.columns(np.tile(self._prior.from_unit(unit), (size, 1)))
        return self._estimates(self._simulated(table, seed, n_jobs))

    def _intervals(self, features: Floats, level: float, seed: np.random.SeedSequence, n_jobs: Any) -> Floats:
        """(2, data sets, parameters)."""
        ends = (1 - level) / 2, (1 + level) / 2
        if self.recipe == "paper":
            seed = child_seed(seed, "bootstrap")
            draws = (self._bootstrap(unit, N_BOOTSTRAP, seed, n_jobs) for unit in self._estimates(features))
            return np.stack([np.quantile(each, ends, axis=0) for each in draws], axis=1)
        posteriors = map(self._posterior, _parts(features))
        return np.concatenate([[each.quantile(end) for end in ends] for each in posteriors], axis=1)

    def _probability_ad(self, features: Floats) -> dict[str, Floats]:
        half = self._prior.to_unit(np.full((1, len(self.prior)), 0.5))
        below = [self._posterior(part).cdf(half)[:, 0] for part in _parts(features)]  # a free δ comes first
        return ad_probabilities(self.model, np.concatenate(below))


def require_finite(features: NDArray[Any]) -> NDArray[Any]:
    if not np.isfinite(features).all():
        raise InputError("Your statistic gave NaN or infinity on a data set. A network needs finite numbers.")
    return features


def _parts(features: Floats) -> list[Floats]:
    return [features[start : start + ROWS_AT_ONCE] for start in range(0, len(features), ROWS_AT_ONCE)]
