"""What the commands fit, demo and compare share."""

import inspect
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from stcore.cli.data_options import Source
from stcore.comparison.result import Comparison
from stcore.data.observations import Observations
from stcore.fitting.result import Fit
from stcore.margins.fitting import fit_margins
from stcore.margins.margins import Margins
from stcore.report.folder import save_results
from stcore.report.page import write_report

Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for result.json and report.html.")]
Thresholds = Annotated[str, typer.Option(help="regression (on the coordinates and covariates) or sitewise.")]
Scale = Annotated[str, typer.Option(help="The GPD scale: pooled, sitewise or regression.")]
Covariates = Annotated[
    str,
    typer.Option(metavar="NAME,...", help="Columns of the station table for the margins, such as altitude."),
]
Simulations = Annotated[int | None, typer.Option(metavar="N", help="Simulations to train an estimator on.")]


def margins_from_flags(
    data: Observations, level: float, thresholds: str, scale: str, covariates: str
) -> Margins:
    names = [name.strip() for name in covariates.split(",") if name.strip()]
    return fit_margins(data, level=level, thresholds=thresholds, scale=scale, covariates=names)


def changed_flags(command: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The command's own flags that differ from their defaults, and always the seed."""
    _, *own = inspect.signature(inspect.unwrap(command)).parameters.values()
    return {p.name: given[p.name] for p in own if given[p.name] != p.default or p.name == "seed"}


def command_line(name: str, source: Source, flags: dict[str, Any]) -> str:
    """The shell command that repeats a run. `flags` maps keywords to their values."""
    words = ["stcore", name, *source.arguments]
    for keyword, given in flags.items():
        flag = "--" + keyword.replace("_", "-")
        for value in given if isinstance(given, list | tuple) else [given]:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join(words)


def deliver(
    result: Fit | Comparison, out: Path, command: str, source: Source, jobs: int, notice: str | None = None
) -> None:
    """The numbers are saved and shown before the slower report is drawn."""
    result = replace(result, settings={**result.settings, "command": command, "data": source.settings})
    save_results(result, out)
    table, _, warnings = repr(result).partition("\n\nWarnings\n")
    print(table, flush=True)
    if warnings:
        print(f"\nWarnings\n{warnings}\n", file=sys.stderr)
    write_report(result, out / "report.html", notice=notice, n_jobs=jobs)
    print(f"The report is {out / 'report.html'}.", file=sys.stderr)
