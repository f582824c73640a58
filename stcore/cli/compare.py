"""``stcore compare``."""

from pathlib import Path
from typing import Annotated

import typer

from stcore._errors import InputError
from stcore.analysis import comparing
from stcore.analysis.cross_validation import N_SPLITS
from stcore.cli import fit_options as shared
from stcore.cli import model_options as models
from stcore.cli.chi import DEFAULT_BINS, DEFAULT_LAGS, DEFAULT_LEVELS, Levels, grid_from_flags
from stcore.cli.data_options import Source, reads_data
from stcore.models.model import Model
from stcore.models.parameters import PARAMETERS

_EXAMPLE = "3,spatial=matern,nugget,smoothness1=1.5"
Candidate = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MODEL[,OPTION...]",
        help=f"A candidate with the model options of fit, such as {_EXAMPLE}; may be repeated. By default "
        "Models 1-4, each as in the paper and with spatial=exponential,nugget.",
    ),
]


def candidate_from_flag(text: str) -> Model:
    number, *words = (word.strip() for word in text.split(","))
    options, fixed = {}, []
    for word in words:
        name, sign, value = word.replace("r-correlation", "r_correlation").partition("=")
        if sign and name in ("spatial", "temporal", "r_correlation", "nu"):
            options[name] = value
        elif sign and name in PARAMETERS:
            fixed.append(word)
        elif word not in ("nugget", "anisotropy"):
            raise InputError(f"--candidate {text}: {word!r} is not a model option. An example: {_EXAMPLE}.")
    return models.model_from_flags(
        number, nugget="nugget" in words, anisotropy="anisotropy" in words, fix=fixed, **options
    )


@reads_data
def compare(
    source: Source,
    out: shared.Out = Path("out"),
    candidate: Candidate = None,
    splits: Annotated[int, typer.Option(metavar="N", help="Splits of the cross-validation.")] = N_SPLITS,
    simulations: shared.Simulations = None,
    levels: Levels = DEFAULT_LEVELS,
    thresholds: shared.Thresholds = "regression",
    scale: shared.Scale = "pooled",
    covariates: shared.Covariates = "",
    seed: models.SeedOption = 0,
    jobs: models.Jobs = -1,
) -> None:
    """Fit several models, rank them, and give a verdict on AD or AI. The same command resumes a run."""
    command = shared.command_line("compare", source, shared.changed_flags(compare, locals()))
    candidates = [candidate_from_flag(text) for text in candidate] if candidate else None
    heights = grid_from_flags(levels, DEFAULT_BINS, DEFAULT_LAGS)["levels"]
    data = source.read()
    margins = shared.margins_from_flags(data, heights[0], thresholds, scale, covariates)
    shared.prepare_folder(out)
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
    shared.deliver(result, out, command, source, jobs)
