"""``stcore risk``."""

import json
import sys
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from stcore._errors import InputError
from stcore.analysis import comparison
from stcore.analysis import risk as risks
from stcore.analysis.events import Event
from stcore.analysis.result import Fit, load_fit, result_path
from stcore.cli import model_options as flags
from stcore.cli.simulate import ground_from_flags
from stcore.data.observations import Observations
from stcore.data.reading import read
from stcore.data.sites import Sites
from stcore.report.safe_text import safe_csv
from stcore.simulation.ground import read_stations


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _load(path: Path) -> Fit | comparison.Comparison:
    try:
        kind = json.loads(result_path(path).read_bytes())["format"]
    except (OSError, ValueError, LookupError, TypeError):
        kind = None  # load_fit names the fault
    return comparison.load_comparison(path) if kind == comparison.FORMAT else load_fit(path)


def _numbers(flag: str, text: str | None) -> list[float]:
    return [] if text is None else [flags.number_in(flag, word) for word in text.split(",")]


def _sites(
    fit: Fit, select: str | None, table: Path | None, grid: str | None, spacing: float | None
) -> Sites | list[str] | None:
    if sum(given is not None for given in (select, table, grid)) > 1:
        raise InputError("Give only one of --select, --sites and --grid.")
    if grid is not None:
        return ground_from_flags(fit, None, None, grid, spacing).sites
    if spacing is not None:
        raise InputError("--spacing belongs to --grid, such as --grid 20x20.")
    if select is not None:
        return [select] if select in fit.design.sites.names else [name.strip() for name in select.split(",")]
    return None if table is None else read_stations(table)


def _record(fit: Fit, saved: dict[str, Any], observed: bool, given: dict[str, Any]) -> Observations | None:
    """The record, read as the fit's data were, apart from the `given` options."""
    given = {name: value for name, value in given.items() if value}
    if "values" in given:
        inherited = {name: value for name, value in saved.items() if name != "years"}
        return read(**((inherited or {"stations": fit.design.sites}) | given))
    if not observed:
        if given:
            raise InputError(f"--{next(iter(given))} describes a record. Add --observed or --data FILE.")
        return None
    if not saved:
        raise InputError("This result does not name its data files. Give them with --data FILE.")
    try:
        return read(**(saved | given))
    except InputError as error:
        raise InputError(f"{error} --observed looks for the files as they were given to the fit.") from None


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
    loaded = _load(result)
    fit = next(iter(risks.named_fits(loaded).values()))
    where = _sites(fit, select, sites, grid, spacing)
    given = {"values": data, "stations": stations, "months": months, "years": years}
    record = _record(fit, loaded.settings.get("data") or {}, observed, given)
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
