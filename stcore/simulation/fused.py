"""Simulate a data set, reduce it to its summary, drop it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._checks import Floats, one_of, require_memory
from stcore._errors import InputError, warn
from stcore._progress import progress_bar
from stcore.data.design import Design, checked_design
from stcore.models.model import Model, checked_model
from stcore.models.parameters import Columns, rows_of
from stcore.simulation.factors import TOLERANCE
from stcore.simulation.parallel import fan_out, worker_count
from stcore.simulation.samplers import sampler_for_table
from stcore.simulation.seeds import Key, Seed, stream_key
from stcore.summaries.chi import ChiSummary, too_few_exceedances
from stcore.summaries.counting import counting_seconds, counts_bytes
from stcore.summaries.grid import LAGS, LEVELS, N_BINS, Bins, Grid, Lags, Levels
from stcore.summaries.own import OwnSummary, Statistic
from stcore.summaries.rich import RichSummary

TASK_SECONDS = 0.06
TASK_BYTES = 24e6


def summary_named(summary: str | Statistic, model: Model, design: Design, grid: Grid) -> ChiSummary:
    if callable(summary):
        return OwnSummary(design, grid, function=summary)
    if one_of("summary, if it is not a function,", summary, ("chi", "rich")) == "rich":
        return RichSummary(design, grid, directions=model.anisotropy)
    return ChiSummary(design, grid)


def _summarise_rows(sampler: Any, columns: Columns, key: Key, summary: ChiSummary, replicate: int) -> Floats:
    return summary.finish(sampler.count(columns, key, summary.counting, replicate))


def summary_chunks(
    sampler: Any, columns: Columns, summary: ChiSummary, key: Key, *, first: int = 0, n_jobs: int | None = -1
) -> Iterator[Floats]:
    """The summaries of consecutive rows, a few at a time. Row i is replicate `first` + i."""
    size = len(columns["delta"])
    seconds = sampler.seconds_per_replicate + counting_seconds(summary.counting)
    n_bytes = sampler.bytes_per_replicate + 4 * counts_bytes(summary.counting) + 32 * np.prod(summary.shape)
    most = min(TASK_SECONDS / seconds, TASK_BYTES / n_bytes)
    if size * seconds > TASK_SECONDS / 2:  # worth sharing out evenly
        most = min(most, -(-size // worker_count(n_jobs)))
    step = max(1, int(most))
    summary.days_in_bins  # noqa: B018 - computed once here, not in each worker
    tasks = (
        (sampler, rows_of(columns, slice(start, start + step)), key, summary, first + start)
        for start in range(0, size, step)
    )
    return fan_out(_summarise_rows, tasks, n_jobs=n_jobs, long_tasks=seconds > 0.1)


def summaries_of(
    model: Model,
    columns: Columns,
    summary: ChiSummary,
    key: Key,
    *,
    first: int = 0,
    n_jobs: int | None = -1,
    out: NDArray[Any] | None = None,
    label: str | None = None,
    sampler: str = "auto",
    tolerance: float = TOLERANCE,
) -> NDArray[Any]:
    """`simulate_summaries` on checked input. `label` names the progress bar."""
    size = len(columns["delta"])
    chosen = sampler_for_table(model, columns, summary.design, sampler, tolerance)
    if out is None:
        n_bytes = 8.0 * size * np.prod(summary.shape)
        require_memory(n_bytes, f"The summaries of {size:,} data sets", "Run a campaign on disk instead.")
        out = np.empty((size, *summary.shape))
    done = 0
    with progress_bar(label, size) as advance:
        for chunk in summary_chunks(chosen, columns, summary, key, first=first, n_jobs=n_jobs):
            out[done : done + len(chunk)] = chunk
            done += len(chunk)
            advance(len(chunk))
    return out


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
    summary : "chi", "rich" or function
        The χ grid; the default estimator's features; or your own statistic, compiled by Numba. That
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
    """
    columns = checked_model(model)._columns(table)
    if callable(summary):  # it sees only the levels, so short blocks are no reason to refuse
        bins = lags = 1
    grid = Grid.checked(checked_design(design), levels, bins, lags)
    chosen = summary_named(summary, model, design, grid)
    if message := too_few_exceedances(design, grid.levels[-1]):
        warn(message)
    shape = len(columns["delta"]), *chosen.shape
    if out is not None and not (
        isinstance(out, np.ndarray) and out.shape == shape and out.dtype.kind == "f" and out.flags.writeable
    ):
        raise InputError(f"out must be a writeable float array of shape {shape}.")
    options: dict[str, Any] = {"n_jobs": n_jobs, "out": out, "sampler": sampler, "tolerance": tolerance}
    return summaries_of(model, columns, chosen, stream_key(seed), label="Simulating", **options)
