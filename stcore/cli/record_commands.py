"""The commands that work on a record: ``chi``, ``fit``, ``compare`` and ``backtest``."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from stcore._utils.arguments import one_of
from stcore.cli import options
from stcore.cli.data_options import Source, reads_data
from stcore.cli.options import option
from stcore.cli.saved_record import files_of, record_digest
from stcore.data.observations import checked_data
from stcore.inference import fit as fitting
from stcore.inference.estimator import load_estimator
from stcore.inference.fit_result import FORMAT, Fit
from stcore.inference.trained import N_BOOTSTRAP
from stcore.io.safe_text import safe_table
from stcore.margins.quantity import turned
from stcore.models.model_spec import CANDIDATE_EXAMPLE, MODEL_FLAGS, candidate_from_flag, model_from_flags
from stcore.report.exhibits import Drawing, drawing_ahead, drawing_helpers
from stcore.report.folder import (
    BACKTEST_FILES,
    FIT_FILES,
    checked_folder,
    refuse_other_result,
    save_backtest,
    save_report,
    save_results,
)
from stcore.summaries.chi import chi as chi_grid
from stcore.validation import backtest as backtesting
from stcore.validation import compare as comparing
from stcore.validation.comparison import FORMAT as COMPARISON_FORMAT
from stcore.validation.comparison import Comparison, named_fits
from stcore.validation.cross_validation import N_SPLITS

Candidate = Annotated[
    list[str] | None,
    option(
        "MODEL[,OPTION...]",
        f"A candidate with the model options of fit, such as {CANDIDATE_EXAMPLE}; may be repeated. "
        "By default flexible, and Models 1-4 as in the paper and with spatial=exponential,nugget.",
    ),
]
Models = Annotated[
    list[str] | None,
    option(
        "MODEL[,OPTION...]",
        f"Such as flexible or {CANDIDATE_EXAMPLE}; may be repeated. Default: flexible and 3.",
        "--model",
        "--candidate",
    ),
]


def command_of(context: typer.Context, source: Source, given: dict[str, Any]) -> str:
    """With those of the command's own flags, in `given`, that the user set; and always the seed."""
    own = [each.name for each in context.command.params if each.name and each.name in given]
    changed = {name: given[name] for name in own if options.was_given(context, name) or name == "seed"}
    return source.command(str(context.info_name), changed)


def prepare_results(out: Path, kind: str, source: Source) -> None:
    refuse_other_result(out, kind)
    checked_folder(out, FIT_FILES, files_of(source.settings))


def deliver(
    result: Fit | Comparison,
    out: Path,
    command: str,
    source: Source,
    jobs: int,
    notice: str | None = None,
    is_shown: bool = True,
    ahead: dict[str, Drawing] | None = None,
) -> None:
    """The numbers are saved and shown before the slower report is drawn."""
    inputs = [path.resolve() for path in (*files_of(source.settings), *source.other_inputs)]
    repeating = {"command": command, "data": source.settings, "inputs": list(map(str, inputs))}
    data = checked_data(next(iter(named_fits(result).values())).data)
    finding = {"folder": str(out.resolve()), "data_sha256": record_digest(data)}
    result = replace(result, settings=result.settings | repeating | finding)
    save_results(result, out, inputs)
    table, _, warnings = repr(result).partition("\n\nWarnings\n")
    if is_shown:
        print(table, flush=True)
    if warnings:
        print(f"\nWarnings\n{warnings}\n", file=sys.stderr)
    print(f"The report is {save_report(result, out, jobs, notice, ahead or {})}.", file=sys.stderr)


@reads_data
def chi(
    source: Source,
    context: typer.Context,
    levels: options.Levels = options.DEFAULT_LEVELS,
    bins: Annotated[
        str, option("N|KM,...", "A number of distance bins, or their edges.")
    ] = options.DEFAULT_BINS,
    lags: options.Lags = options.DEFAULT_LAGS,
    ties: options.Ties = "expected",
    seasonal: options.Seasonal = None,
    trend: options.Trend = None,
    tail: options.Tail = "upper",
) -> None:
    """Print the tail dependence χ by level, distance (km) and lag, as CSV."""
    grid = options.grid_from_flags(levels, bins, lags)
    one_of("--ties", ties, ("expected", "strict"))
    data = options.standardised_by_flags(context, source.read(), grid["levels"][0])
    frame = chi_grid(turned(data, tail), ties=ties, **grid).to_frame()
    sys.stdout.write(safe_table(frame))


@reads_data
def fit(
    source: Source,
    context: typer.Context,
    out: options.Out = Path("out"),
    model: Annotated[
        str | None,
        option(
            "weather|flexible|1-8|hw",
            "For rain, weather; for others, flexible. Default: 3, or the estimator's.",
        ),
    ] = None,
    spatial: options.Spatial = "cauchy",
    temporal: options.Temporal = "exponential",
    r_correlation: options.RCorrelation = "exponential",
    nugget: options.Nugget = False,
    anisotropy: options.Anisotropy = False,
    nu: options.Nu = "1",
    without: options.Without = "",
    fix: options.Fix = None,
    recipe: Annotated[str | None, option("NAME", "default, or paper for the paper's own method.")] = None,
    prior: Annotated[
        list[str] | None, option("NAME=LOW,HIGH[,log]", "A prior range; may be repeated.")
    ] = None,
    estimator: Annotated[Path | None, option("FILE", "Reuse the estimator.safetensors of a fit.")] = None,
    simulations: options.Simulations = None,
    interval: Annotated[str | None, option("KIND", "posterior (the default) or bootstrap.")] = None,
    level: options.Level = 0.9,
    bootstrap: Annotated[int, option("N", "Bootstrap data sets.")] = N_BOOTSTRAP,
    levels: Annotated[
        str | None, option("U,...", f"Levels of χ; {options.DEFAULT_LEVELS} by default.")
    ] = None,
    bins: Annotated[str | None, option("N|KM,...", "Distance bins; they suit the sites by default.")] = None,
    lags: Annotated[str | None, option("N|0-7|K,...", "Lags; they suit the data by default.")] = None,
    thresholds: options.Thresholds = "regression",
    scale: options.Scale = "pooled",
    covariates: options.Covariates = "",
    seasonal: options.Seasonal = None,
    trend: options.Trend = None,
    tail: options.Tail = "upper",
    device: Annotated[str | None, option("NAME", "Train on this PyTorch device, such as cuda.")] = None,
    max_sites: Annotated[
        int | None, option("N", "Fit the dependence to so many sites. Default: 64; for weather, 40.")
    ] = None,
    seed: options.SeedOption = 0,
    jobs: options.Jobs = -1,
) -> None:
    """Fit one model and check it. Writes result.json, report.html, chi.png and the estimator."""
    command = command_of(context, source, locals())
    chosen = model_from_flags(model or "3", fix, **{name: context.params[name] for name in MODEL_FLAGS})
    trained = None if estimator is None else load_estimator(estimator)
    if trained and model is None and chosen == model_from_flags("3"):
        chosen = trained.model
    grid = options.grid_from_flags(levels or None, bins or None, lags or None)
    settings: dict[str, Any] = {"recipe": recipe, "prior": options.prior_from_flags(prior), "device": device}
    settings |= {"interval": interval, "level": level, "n_bootstrap": bootstrap, "n_simulations": simulations}
    settings |= {"margins": options.margins_from_flags(context), "max_sites": max_sites}
    with drawing_helpers(jobs), drawing_ahead() as ahead:
        data = source.read()
        prepare_results(out, FORMAT, source)
        result = fitting.fit(data, chosen, estimator=trained, seed=seed, n_jobs=jobs, **settings, **grid)
        deliver(result, out, command, source, jobs, ahead=ahead)


@reads_data
def compare(
    source: Source,
    context: typer.Context,
    out: options.Out = Path("out"),
    candidate: Candidate = None,
    splits: Annotated[int, option("N", "Splits of the cross-validation.")] = N_SPLITS,
    simulations: options.Simulations = None,
    levels: options.Levels = options.DEFAULT_LEVELS,
    thresholds: options.Thresholds = "regression",
    scale: options.Scale = "pooled",
    covariates: options.Covariates = "",
    seasonal: options.Seasonal = None,
    trend: options.Trend = None,
    tail: options.Tail = "upper",
    seed: options.SeedOption = 0,
    jobs: options.Jobs = -1,
) -> None:
    """Fit several models, rank them, and give a verdict on AD or AI. The same command resumes a run.

    Candidates run side by side. Finished steps are kept under the folder's candidates, so a further candidate
    costs only itself. Each gets 24,000 simulations by default.
    """
    command = command_of(context, source, locals())
    candidates = [candidate_from_flag(text) for text in candidate] if candidate else None
    heights = options.grid_from_flags(levels)["levels"]
    margins, data = options.margins_from_flags(context), source.read()
    prepare_results(out, COMPARISON_FORMAT, source)
    result = comparing.compare(
        data,
        candidates,
        out=out,
        margins=margins,
        n_splits=splits,
        n_simulations=comparing.TRAINING_SIMULATIONS if simulations is None else simulations,
        levels=heights,
        seed=seed,
        n_jobs=jobs,
    )
    deliver(result, out, command, source, jobs)


@reads_data
def backtest(
    source: Source,
    context: typer.Context,
    out: Annotated[Path, option("DIR", "Folder for backtest.csv and backtest.png.")] = Path("out"),
    model: Models = None,
    split: Annotated[str, typer.Option(help="alternate (odd and even seasons) or early-late.")] = "alternate",
    level: options.Level = 0.9,
    levels: options.Levels = options.DEFAULT_LEVELS,
    seasonal: options.Seasonal = None,
    trend: options.Trend = None,
    tail: options.Tail = "upper",
    simulations: options.Simulations = None,
    seed: options.SeedOption = 0,
    jobs: options.Jobs = -1,
) -> None:
    """Fit half of the seasons, predict the compound events of the other half, and show how well that went."""
    candidates = [candidate_from_flag(text) for text in model] if model else None
    heights = options.grid_from_flags(levels)["levels"]
    data = options.standardised_by_flags(context, source.read(), heights[0])
    checked_folder(out, BACKTEST_FILES, (*files_of(source.settings), *source.other_inputs))
    result = backtesting.backtest(
        data,
        candidates,
        split=split,
        tail=tail,
        level=level,
        levels=heights,
        n_simulations=simulations,
        seed=seed,
        n_jobs=jobs,
    )
    print(result, flush=True)
    save_backtest(result, out)
    print(f"The table is {out / 'backtest.csv'}, and the figure {out / 'backtest.png'}.", file=sys.stderr)
