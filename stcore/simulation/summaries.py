"""Simulate a data set, reduce it to its summary, drop it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats, one_of
from stcore._utils.errors import InputError, warn
from stcore._utils.memory import require_memory
from stcore._utils.parallel import fan_out, worker_count
from stcore._utils.progress import progress_bar
from stcore._utils.run import Run
from stcore._utils.seeds import Key, Seed
from stcore._utils.shared_output import Slot, fill_in_parallel
from stcore.data.design import Design, checked_design
from stcore.gaussian.factors import TOLERANCE
from stcore.models.model import Model, structure_of
from stcore.models.parameters import Columns, n_rows, rows_of
from stcore.models.simulator import Simulator
from stcore.models.structure import Structure
from stcore.summaries.chi import ChiSummary, too_few_exceedances
from stcore.summaries.counting import counting_seconds, counts_bytes
from stcore.summaries.extended import FEATURE_SETS
from stcore.summaries.grid import LAGS, LEVELS, N_BINS, Bins, Grid, Lags, Levels
from stcore.summaries.user_statistic import Statistic, UserSummary

TASK_SECONDS, WORTH_SHARING_SECONDS = 0.4, 0.03
TASK_BYTES = 24e6


def summary_named(summary: str | Statistic, structure: Structure, design: Design, grid: Grid) -> ChiSummary:
    if callable(summary):
        return UserSummary(design, grid, function=summary)
    if one_of("summary, if it is not a function,", summary, ("chi", *FEATURE_SETS)) != "chi":
        return FEATURE_SETS[summary](design, grid, directions=structure.has_directions)
    return ChiSummary(design, grid)


def _summarise_rows(
    sampler: Simulator, columns: Columns, key: Key, summary: ChiSummary, replicate: int
) -> Floats:
    return summary.finish(sampler.count(columns, key, summary.counting, replicate))


def _fill_rows(slot: Slot, *task: Any) -> None:
    slot.array[...] = _summarise_rows(*task)


def _tasks(
    sampler: Simulator, columns: Columns, summary: ChiSummary, run: Run, first: int
) -> tuple[Iterator[tuple[Any, ...]], bool]:
    """Each is its rows, and the arguments of `_summarise_rows`. Also says whether they take long."""
    size, key = n_rows(columns), run.key
    seconds = sampler.seconds_per_replicate + counting_seconds(summary.counting)
    n_bytes = sampler.bytes_per_replicate + 4 * counts_bytes(summary.counting) + 32 * np.prod(summary.shape)
    n_tasks = math.ceil(size / max(1, int(min(TASK_SECONDS / seconds, TASK_BYTES / n_bytes))))
    if size * seconds > WORTH_SHARING_SECONDS:  # as many for each worker
        n_tasks = min(size, n_tasks + -n_tasks % worker_count(run.n_jobs))
    summary.days_in_bins  # noqa: B018 - computed once here, not in each worker
    parts = (slice(i * size // n_tasks, (i + 1) * size // n_tasks) for i in range(n_tasks))
    return (
        (rows, sampler, rows_of(columns, rows), key, summary, first + rows.start) for rows in parts
    ), seconds > 0.1


def summary_chunks(
    sampler: Simulator, columns: Columns, summary: ChiSummary, run: Run, first: int = 0
) -> Iterator[Floats]:
    """The summaries of consecutive rows, a few at a time. Row i is replicate `first` + i."""
    tasks, are_long = _tasks(sampler, columns, summary, run, first)
    return fan_out(_summarise_rows, (task[1:] for task in tasks), n_jobs=run.n_jobs, long_tasks=are_long)


def whole_simulator(
    structure: Structure, design: Design, sampler: str = "auto", tolerance: float = TOLERANCE
) -> Simulator:
    """For work that holds each data set whole."""
    simulator = structure.simulator(design, sampler, tolerance)
    require_memory(
        8.0 * math.prod(design.shape), f"One data set of shape {design.shape}", "Use a smaller design."
    )
    return simulator


def _filled(
    out: NDArray[Any], tasks: Iterator[Any], are_long: bool, run: Run, label: str | None
) -> NDArray[Any]:
    with progress_bar(label, out.size) as advance:
        fill_in_parallel(out, _fill_rows, tasks, n_jobs=run.n_jobs, long_tasks=are_long, advance=advance)
    return out


def _room_for(size: int, summary: ChiSummary) -> Floats:
    n_bytes = 8.0 * size * np.prod(summary.shape)
    require_memory(n_bytes, f"The summaries of {size:,} data sets", "Run a campaign on disk instead.")
    return np.empty((size, *summary.shape))


def summaries_of(
    structure: Structure,
    table: Any,
    summary: ChiSummary,
    run: Run,
    *,
    first: int = 0,
    label: str | None = None,
) -> Floats:
    """`simulate_summaries` for use inside stcore. `label` names the progress bar."""
    columns, simulator = structure.columns(table), whole_simulator(structure, summary.design)
    out = _room_for(n_rows(columns), summary)
    return _filled(out, *_tasks(simulator, columns, summary, run, first), run, label)


def simulate_summaries(
    model: Model,
    table: Any,
    design: Design,
    *,
    summary: str | Statistic = "chi",
    levels: Levels = LEVELS,
    bins: Bins = N_BINS,
    lags: Lags = LAGS,
    seed: Seed = None,
    n_jobs: int | None = -1,
    out: NDArray[Any] | None = None,
    sampler: str = "auto",
    tolerance: float = TOLERANCE,
) -> NDArray[Any]:
    """Simulate one data set for each row of parameters, and keep only its summary.

    Row i is the summary of replicate i of ``simulate(..., dtype="float32")`` with the same seed.

    Parameters
    ----------
    model : Model
    table : mapping of name to K values, or DataFrame
        A single value stands for every row.
    design : Design
        Its gaps apply to every data set.
    summary : "chi", "rich", "extended" or function
        The χ grid; two sets of features for estimators; or your own statistic, compiled by Numba. That
        takes an int8 array (levels, blocks, times, sites), with 1 at exceedances and -1 at gaps, and
        returns a fixed number of values.
    levels, bins, lags
        As in `chi`.
    seed : int, SeedSequence or Generator
    n_jobs : int
        As in joblib. The result does not depend on it.
    out : float array, optional
        Receives the result.
    sampler, tolerance
        As in `simulate`.

    Returns
    -------
    array
        (K, levels, distance bins, lags) for "chi", and (K, features) otherwise.

    Notes
    -----
    Memory beyond the result does not grow with K. "extended" is the default estimator's input, and "rich" is
    the same without the spells. Like χ, they depend only on which values exceed. With gaps, a day's count is
    scaled to the whole network. Counts enter as square roots. For each level they hold, in this order:

    - the χ grid's cells that have pairs;
    - χ of a site with itself, which sets W's persistence apart from R's, and of the pairs beyond the last
      bin, which is the floor that R sets;
    - the histogram of how many sites exceed on a day, for δ;
    - a two-way table of that extent on consecutive days, for φ;
    - a two-way table of that extent at this level and the one below: whether events shrink as they grow;
    - the blocks' sorted exceedance rates, and the extent of events in quiet and in busy blocks, for the
      Student-t divisors;
    - spells: products of the exceedances in thirteenths of a block at several lags, for the slow part;
    - with anisotropy, χ at lag 0 in four directions.
    """
    structure = structure_of(model)
    columns = structure.columns(table)
    if callable(summary):  # it sees only the levels, so short blocks are no reason to refuse
        bins = lags = 1
    grid = Grid.checked(checked_design(design), levels, bins, lags)
    chosen = summary_named(summary, structure, design, grid)
    if message := too_few_exceedances(design, grid.levels[-1]):
        warn(message)
    shape = n_rows(columns), *chosen.shape
    if out is not None and not (
        isinstance(out, np.ndarray) and out.shape == shape and out.dtype.kind == "f" and out.flags.writeable
    ):
        raise InputError(f"out must be a writeable float array of shape {shape}.")
    simulator, run = whole_simulator(structure, design, sampler, tolerance), Run.checked(seed, n_jobs)
    out = _room_for(shape[0], chosen) if out is None else out
    return _filled(out, *_tasks(simulator, columns, chosen, run, 0), run, "Simulating")
