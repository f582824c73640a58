"""``stcore risk``."""

import sys
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from stcore._utils.arguments import number_in
from stcore._utils.errors import InputError
from stcore.cli import model_options as flags
from stcore.cli.simulate import placement_from_flags
from stcore.comparison.result import load_any_result, named_fits
from stcore.data.sites import Sites
from stcore.events import risk as risks
from stcore.events.event import Event
from stcore.events.record import record_for
from stcore.fitting.result import Fit
from stcore.io.safe_text import safe_csv


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _numbers(flag: str, text: str | None) -> list[float]:
    return [] if text is None else [number_in(flag, word) for word in text.split(",")]


def _sites(
    fit: Fit, select: str | None, table: Path | None, grid: str | None, spacing: float | None
) -> Sites | list[str] | None:
    if sum(given is not None for given in (select, table, grid)) > 1:
        raise InputError("Give only one of --select, --sites and --grid.")
    if grid is not None:
        return placement_from_flags(fit, None, None, grid, spacing).sites
    if spacing is not None:
        raise InputError("--spacing belongs to --grid, such as --grid 20x20.")
    if select is not None:
        return [select] if select in fit.design.sites.names else [name.strip() for name in select.split(",")]
    return None if table is None else placement_from_flags(None, table, None, None, None).sites


def risk(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="The result.json of fit or compare, or its folder.")
    ],
    return_period: Annotated[
        str | None, _option("T,...", "Each site's T-year level; one event each.")
    ] = None,
    amount: Annotated[str | None, _option("Y,...", "An amount in the data's units; one event each.")] = None,
    at_least: Annotated[int | None, _option("K", "Sites that must exceed at once. Default: 1.")] = None,
    share: Annotated[float | None, _option("SHARE", "The same as a share of the sites, such as 0.5.")] = None,
    duration: Annotated[str, typer.Option(metavar="D,...", help="Time steps (days) in a row.")] = "1",
    same_sites: Annotated[bool, typer.Option("--same-sites", help="The same sites throughout.")] = False,
    select: Annotated[str | None, _option("A,B,...", "Only these stations of the fit.")] = None,
    sites: Annotated[Path | None, _option("FILE", "A table of other sites.")] = None,
    grid: Annotated[str | None, _option("ROWSxCOLUMNS", "A grid, centred on the stations.")] = None,
    spacing: Annotated[float | None, _option("KM", "Of the grid. Default: to cover the stations.")] = None,
    observed: Annotated[
        bool, typer.Option("--observed", help="Read the fit's data again, and count the events in them.")
    ] = False,
    data: Annotated[list[str] | None, _option("FILE", "Count them in this record; may be repeated.")] = None,
    stations: Annotated[str | None, _option("FILE", "The record's stations. Default: the fit's.")] = None,
    months: Annotated[str | None, _option("3-5", "The record's season. Default: the fit's.")] = None,
    years: Annotated[str | None, _option("1996-2015", "The record's years.")] = None,
    seasons: Annotated[int | None, _option("N", "To simulate. Default: 200000, or fewer if slow.")] = None,
    level: Annotated[float, typer.Option(help="Of the intervals.")] = 0.9,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with the notes on standard error.")] = False,
    seed: flags.SeedOption = 0,
    jobs: flags.Jobs = -1,
) -> None:
    """The chance and the return period of a compound event, under a fit or each model of a comparison."""
    heights: list[dict[str, Any]] = [{"return_period": t} for t in _numbers("--return-period", return_period)]
    heights += [{"amount": value} for value in _numbers("--amount", amount)]
    if not heights:
        raise InputError("Say how high: --return-period YEARS or --amount VALUE.")
    lengths: list[Any] = [int(d) if d.is_integer() else d for d in _numbers("--duration", duration)]
    events = [
        Event(**height, at_least=at_least, share=share, duration=length, same_sites=same_sites)
        for height, length in product(heights, lengths)
    ]
    loaded = load_any_result(result)
    fit = next(iter(named_fits(loaded).values()))
    where = _sites(fit, select, sites, grid, spacing)
    given = {"values": data, "stations": stations, "months": months, "years": years}
    record = record_for(loaded, observed, given)
    found = risks.risk(
        loaded, events, sites=where, data=record, n_seasons=seasons, level=level, seed=seed, n_jobs=jobs
    )
    if not csv:
        print(found)
        return
    table = found.table
    sys.stdout.write(safe_csv(table.columns, table.itertuples(index=False)))
    for note in found.notes:
        print(f"note: {note}", file=sys.stderr)
