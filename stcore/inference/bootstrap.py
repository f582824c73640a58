"""The parametric bootstrap of the margins: σ and ξ refitted on dependent simulated data."""

from contextlib import suppress
from typing import Any

import numpy as np

from stcore._utils.arguments import Floats
from stcore._utils.errors import InputError
from stcore._utils.parallel import gathered
from stcore._utils.run import Run
from stcore.data.design import Design
from stcore.margins.margins import Margins, refitted
from stcore.models.parameters import n_rows, row_of, rows_of
from stcore.models.structure import Structure
from stcore.simulation.scales import DataScale
from stcore.simulation.summaries import whole_simulator


def margin_replicates(
    structure: Structure, table: Any, design: Design, margins: Margins, run: Run
) -> dict[str, Floats]:
    """σ and ξ of one simulated data set for each row of `table`, thresholds held; NaN where the fit fails."""
    columns, simulator, key = structure.columns(table), whole_simulator(structure, design), run.key

    def refit(replicate: int) -> tuple[float, float]:
        x = simulator.data_sets(rows_of(columns, [replicate]), key, replicate)[0].astype(float)
        DataScale.of(structure.law(row_of(columns, replicate), design), margins, design.sites).convert(x)
        with suppress(InputError):  # under strong dependence a data set may hold too few excesses
            found = refitted(margins, x)
            return found.sigma, found.xi
        return np.nan, np.nan

    tasks, is_long = [(i,) for i in range(n_rows(columns))], simulator.seconds_per_replicate > 0.05
    sigma, xi = np.array(gathered(refit, tasks, "Bootstrap", n_jobs=run.n_jobs, long_tasks=is_long)).T
    return {"sigma": sigma, "xi": xi}
