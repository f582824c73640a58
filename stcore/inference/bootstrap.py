"""The parametric bootstrap of the margins: their tail refitted on dependent simulated data."""

from contextlib import suppress
from typing import Any

import numpy as np

from stcore._utils.arguments import Floats
from stcore._utils.errors import InputError
from stcore._utils.parallel import gathered
from stcore._utils.run import Run
from stcore.data.design import Design
from stcore.margins.fitting import FEWEST_EXCESSES
from stcore.margins.gpd import maximum_likelihood
from stcore.margins.margins import Margins
from stcore.models.parameters import n_rows, row_of, rows_of
from stcore.models.structure import Structure
from stcore.simulation.summaries import whole_simulator


def margin_replicates(
    structure: Structure, table: Any, design: Design, margins: Margins, run: Run
) -> dict[str, Floats]:
    """ "sigma", "xi" and the "rate" of exceedances in a simulated data set for each row of `table`.

    The thresholds, and the proportions of the sites' scales, are held. NaN stands for too few excesses.
    """
    columns, simulator, key = structure.columns(table), whole_simulator(structure, design), run.key
    tail, n_sites = Margins.constant(0, margins.sigma, margins.xi, margins.level), len(design.sites)

    def refit(replicate: int) -> tuple[float, float, float]:
        x = simulator.data_sets(rows_of(columns, [replicate]), key, replicate)[0]
        law = structure.law(row_of(columns, replicate), design)
        above = np.flatnonzero(x > law.isf(np.array(1 - margins.level), np.arange(n_sites)))
        excesses = tail.from_survival(law.sf(x.ravel()[above], above % n_sites))
        if len(above) >= FEWEST_EXCESSES:  # under strong dependence a data set may hold too few
            with suppress(InputError):
                found = maximum_likelihood(excesses[excesses > 0])
                return found.sigma, found.xi, len(above) / np.count_nonzero(~np.isnan(x))
        return np.nan, np.nan, np.nan

    tasks, is_long = [(i,) for i in range(n_rows(columns))], simulator.seconds_per_replicate > 0.05
    found = np.array(gathered(refit, tasks, "Bootstrap", n_jobs=run.n_jobs, long_tasks=is_long))
    return dict(zip(("sigma", "xi", "rate"), found.T, strict=True))
