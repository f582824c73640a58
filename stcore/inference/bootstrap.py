"""The parametric bootstrap of the margins: σ and ξ refitted on dependent simulated data."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from stcore._checks import Floats
from stcore._errors import InputError
from stcore._progress import progress_bar
from stcore.data.design import Design
from stcore.models import hypoexp
from stcore.models.margins import Margins
from stcore.models.model import Model
from stcore.models.parameters import Columns, rows_of
from stcore.simulation.parallel import fan_out
from stcore.simulation.samplers import sampler_for_table
from stcore.simulation.seeds import Key


def _refit(sampler: Any, row: Columns, design: Design, margins: Margins, key: Key, replicate: int) -> Floats:
    x, delta = np.empty((1, *design.shape), np.float32), row["delta"][0]
    sampler.fill(row, key, x, replicate)
    tail = x > hypoexp.ppf(margins.level, delta)
    if design.observed is not None:
        tail &= design.observed
    survival = np.ones(x.shape)
    survival[tail] = hypoexp.sf(x[tail], delta)
    with suppress(InputError):  # under strong dependence a data set may hold too few excesses
        refitted = margins._refit(margins.from_survival(survival, design.sites)[0])
        return np.array([refitted.sigma, refitted.xi])
    return np.full(2, np.nan)


def margin_replicates(
    model: Model, table: Mapping[str, Any], design: Design, margins: Margins, key: Key, n_jobs: int | None
) -> dict[str, Floats]:
    """σ and ξ of one simulated data set for each row of `table`, thresholds held; NaN where the fit fails."""
    columns = model._columns(table)
    sampler, size = sampler_for_table(model, columns, design), len(columns["delta"])
    tasks = ((sampler, rows_of(columns, [i]), design, margins, key, i) for i in range(size))
    found = []
    with progress_bar("Bootstrap", size) as advance:
        for pair in fan_out(_refit, tasks, n_jobs=n_jobs, long_tasks=sampler.seconds_per_replicate > 0.05):
            found.append(pair)
            advance(1)
    sigma, xi = np.array(found).T
    return {"sigma": sigma, "xi": xi}
