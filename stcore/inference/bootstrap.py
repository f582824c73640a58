"""The parametric bootstrap of the margins: their tail refitted on dependent simulated data."""

from contextlib import suppress
from typing import Any

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore._utils.errors import InputError
from stcore._utils.run import Run
from stcore.data.design import Design
from stcore.margins.fitting import FEWEST_EXCESSES
from stcore.margins.gpd import maximum_likelihood
from stcore.margins.margins import Margins, parts_of
from stcore.models.parameters import row_of
from stcore.models.protocol import DependenceModel
from stcore.simulation.replicates import Replicates


def margin_replicates(
    structure: DependenceModel, table: Any, design: Design, margins: Margins, run: Run
) -> dict[str, Floats]:
    """ "sigma", "xi" and the "rate" of exceedances in a simulated data set for each row of `table`.

    The thresholds, and the proportions of the sites' scales, are held. NaN stands for too few excesses.
    """
    replicates, n_sites = Replicates.of(structure, table, design, run.key), len(design.sites)
    unit = Margins.constant(0, margins.sigma, margins.xi, margins.level)
    tail = parts_of(unit).in_season(None, censored=True)

    def refit(x: Array, replicate: int) -> tuple[float, float, float]:
        law = structure.marginal(row_of(replicates.columns, replicate), design)
        above = np.flatnonzero(x > law.isf(np.array(1 - margins.level), np.arange(n_sites)))
        excesses = tail.values(law.sf(x.ravel()[above], above % n_sites))
        if len(above) >= FEWEST_EXCESSES:  # under strong dependence a data set may hold too few
            with suppress(InputError):
                found = maximum_likelihood(excesses[excesses > 0])
                return found.sigma, found.xi, len(above) / np.count_nonzero(~np.isnan(x))
        return np.nan, np.nan, np.nan

    found = replicates.each(refit, run.n_jobs, "Bootstrap")
    return dict(zip(("sigma", "xi", "rate"), found.T, strict=True))
