"""What a fit holds. `Fit` describes the fields, and adds printing and saving."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from stcore._utils.arguments import Floats
from stcore._utils.run import Run
from stcore.checks.misfit import LackOfFit
from stcore.data.design import Design
from stcore.data.observations import Observations
from stcore.fitting.footprint import Footprint, footprint_of
from stcore.inference.estimator import Estimator
from stcore.inference.minimum_distance import MinimumDistance
from stcore.margins.margins import Margins
from stcore.models.model import Model, structure_of
from stcore.models.parameters import Range

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class FitContent:
    model: Model
    design: Design
    margins: Margins
    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    level: float
    interval_kind: str
    dependence: dict[str, str]
    probability_ad: dict[str, float]
    prior: dict[str, Range]
    unidentified: tuple[str, ...]
    lack_of_fit: LackOfFit
    minimum_distance: MinimumDistance
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    _draws: Mapping[str, Floats]
    data: Observations | None = None
    estimator: Estimator | None = None
    step: str = field(default="day", kw_only=True)
    _footprint: Footprint | None = field(default=None, kw_only=True)

    @property
    def draws(self) -> pd.DataFrame:
        """The posterior or bootstrap draws of the parameters, with bootstrap σ and ξ beside each."""
        import pandas as pd

        return pd.DataFrame(self._draws)

    @cached_property
    def footprint(self) -> pd.DataFrame:
        """When one site exceeds its level of ``return_period`` seasons, for 1, 10 and 100:

        share, share_lower, share_upper
            The mean share of the other sites that exceed theirs at the same time, with its interval.
        next_step, next_step_lower, next_step_upper
            The chance that it does so again one time step later.
        """
        import pandas as pd

        if self._footprint is None:  # a file of version 1
            return pd.DataFrame(
                footprint_of(
                    structure_of(self.model), self.design, self._draws, self.level, Run.checked(0, -1)
                )
            )
        return pd.DataFrame(self._footprint)


def stored_footprint(fit: FitContent) -> Footprint | None:
    return fit._footprint
