"""``stcore simulate``."""

import datetime
import json
import re
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from stcore._checks import one_of
from stcore._errors import InputError, listing, warn
from stcore._files import atomic_path
from stcore._progress import progress_bar
from stcore._version import __version__
from stcore.analysis.result import Fit, load_fit
from stcore.cli import model_options as flags
from stcore.data.design import Design
from stcore.models import hypoexp
from stcore.models.margins import Margins
from stcore.report.field_files import Layout, check_folder, check_target, write_fields
from stcore.report.storm import StormWatch, storm
from stcore.simulation.factors import TOLERANCE
from stcore.simulation.ground import Ground, read_stations
from stcore.simulation.noise import Array
from stcore.simulation.results import checked_dtype
from stcore.simulation.samplers import SAMPLERS, sampler_for
from stcore.simulation.scales import SCALES, DataScale, Scale
from stcore.simulation.seeds import stream_key
from stcore.simulation.simulate import finished_pieces

_MODEL_FLAGS = ("model", "spatial", "temporal", "r_correlation", "nugget", "anisotropy", "nu")
_MARGINAL = ("threshold", "sigma", "xi")
_FIGURES = (".png", ".pdf", ".svg")
_STORM_LEVEL = 0.9  # where no margins give the thresholds


def ground_from_flags(
    fit: Fit | None, table: Path | None, kind: str | None, grid: str | None, spacing: float | None
) -> Ground:
    if fit and table and grid:
        raise InputError("With a result, --grid lies over the fit's own stations. Leave --stations out.")
    stations = read_stations(table, kind) if table else fit.design.sites if fit else None
    if grid is None:
        if stations is None or spacing is not None:
            raise InputError("Say where to simulate: --stations FILE, or --grid 100x100 with --spacing KM.")
        return Ground(stations)
    if not (sides := re.fullmatch(r"([0-9]{1,9})(?:\s*[xX×,]\s*([0-9]{1,9}))?", grid.strip())):
        raise InputError(f"--grid takes rows and columns, such as 100x150, not {grid!r}.")
    return Ground.grid((int(sides[1]), int(sides[2] or sides[1])), spacing, stations)


def _margins(fit: Fit | None, given: dict[str, float], scale: str | None) -> str | Margins:
    """It takes the marginal parameters out of `given`."""
    margins = fit.margins if fit else None
    if own := {name: given.pop(name) for name in (*_MARGINAL, "level") if name in given}:
        if missing := [name for name in _MARGINAL if name not in own]:
            raise InputError(
                f"Margins need threshold, sigma and xi together: add --param for {listing(missing)}."
            )
        margins = Margins.constant(own["threshold"], own["sigma"], own["xi"], own.get("level", 0.9))
    scale = one_of("--scale", scale or ("data" if margins else "log"), (*SCALES, "data"))
    if scale != "data":
        return scale
    if margins is None:
        raise InputError("--scale data needs a result, or --param for threshold, sigma and xi.")
    return margins


def _date(text: str | None) -> datetime.date | None:
    try:
        return None if text is None else datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--start takes a date such as 2001-03-01, not {text!r}.") from None


def _check_files(inputs: list[Path | None], out: Path | None, figure: Path | None, layout: Layout) -> None:
    if out:
        check_target(out, layout)
        if out.exists() and any(path and out.samefile(path) for path in inputs):
            raise InputError(f"--out would overwrite the input {out}. Choose another name.")
    if figure:
        if len(layout.site_shape) != 2:
            raise InputError("--storm draws maps, so it needs a grid, such as --grid 128x128.")
        if figure.suffix.lower() not in _FIGURES:
            raise InputError(f"--storm must name a file that ends in {listing(_FIGURES)}, not {figure}.")
        check_folder(figure)


def _watch(scale: Scale, n_times: int) -> StormWatch:
    if isinstance(scale.margins, DataScale):
        return StormWatch(scale.margins.thresholds, n_times)
    threshold = np.full(1, hypoexp.ppf(_STORM_LEVEL, scale.delta))
    scale.convert(threshold)
    return StormWatch(threshold, n_times)


def _save_storm(path: Path, watch: StormWatch, layout: Layout, units: str) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ground, times = layout.ground, range(watch.first_time, watch.first_time + len(watch.maps))
    titles = [f"Block {watch.block}, time {time}" for time in times]
    if start := layout.start:
        titles = [str(start.replace(year=start.year + watch.block) + datetime.timedelta(t)) for t in times]
    axes = storm(
        watch.maps,
        ground.sites,
        watch.thresholds,
        stations=ground.stations,
        origin=ground.origin,
        titles=titles,
        units=units,
    )
    with atomic_path(path) as temporary:
        axes[0].figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)
    pyplot.close(axes[0].figure)


def _with_progress(pieces: Iterator[Array], total: int, shown: bool) -> Iterator[Array]:
    with progress_bar("Simulating" if shown else None, total) as advance:
        for piece in pieces:
            yield piece
            advance(len(piece))


def simulate(
    context: typer.Context,
    result: Annotated[
        Path | None, typer.Argument(metavar="[RESULT]", help="The result.json of a fit, or its folder.")
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="A parameter; repeat it. threshold, sigma, xi and level give margins."
        ),
    ] = None,
    stations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Table of stations. Default: the fit's.")
    ] = None,
    grid: Annotated[
        str | None, typer.Option(metavar="ROWSxCOLUMNS", help="A regular grid, over any stations.")
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(metavar="KM", help="Of the grid. Default: to cover the stations, or 1.")
    ] = None,
    blocks: Annotated[
        int | None,
        typer.Option(min=1, help="Independent blocks. Default: 1 on a grid, else the fit's or 20."),
    ] = None,
    times: Annotated[
        int | None, typer.Option(min=1, help="Time steps in a block. Default: the fit's, or 92.")
    ] = None,
    scale: Annotated[
        str | None, typer.Option(help="log, uniform, pareto or data. Default: data if there are margins.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help=".csv, .npy or .nc. Default: CSV on standard output.")
    ] = None,
    figure: Annotated[
        Path | None,
        typer.Option("--storm", metavar="FILE", help="Draw the widest storm: .png, .pdf or .svg."),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="Label steps as days from this date, a block a year.")
    ] = None,
    seed: flags.SeedOption = 0,
    model: flags.Number = "3",
    spatial: flags.Spatial = "cauchy",
    temporal: flags.Temporal = "exponential",
    r_correlation: flags.RCorrelation = "exponential",
    nugget: flags.Nugget = False,
    anisotropy: flags.Anisotropy = False,
    nu: flags.Nu = "1",
    coordinates: Annotated[
        str | None, typer.Option(metavar="KIND", help="Of --stations: degrees, swapped, km or m.")
    ] = None,
    dtype: Annotated[str, typer.Option(help="float64 or float32.")] = "float64",
    sampler: Annotated[str, typer.Option(help=f"auto, {', '.join(SAMPLERS)}.")] = "auto",
    tolerance: Annotated[float, typer.Option(help="The largest error allowed in a covariance.")] = TOLERANCE,
) -> None:
    """Simulate at stations or on a grid, from given parameters or from a fit."""
    given = {
        name: flags.number_in(f"--param {name}", text)
        for name, text in flags.assignments("--param", param).items()
    }
    fit = None if result is None else load_fit(result)
    if fit is None:
        chosen = flags.model_from_flags(model, spatial, temporal, r_correlation, nugget, anisotropy, nu)
    elif used := [
        name for name in _MODEL_FLAGS if getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
    ]:
        raise InputError(
            f"The model comes from {result}. Leave out --{used[0].replace('_', '-')}, or the result."
        )
    else:
        chosen = fit.model
    margins, params = _margins(fit, given, scale), {**(fit.estimates if fit else {}), **given}
    if missing := [name for name in chosen.parameters if name not in params]:
        raise InputError(
            f"{chosen} needs {' '.join(f'--param {name}=VALUE' for name in missing)}, or give a result.json."
        )
    values, ground = chosen._values(params), ground_from_flags(fit, stations, coordinates, grid, spacing)
    usual = fit.design if fit else Design(ground.sites)
    design = Design(ground.sites, blocks or (1 if grid else usual.n_blocks), times or usual.n_times)
    try:
        converter = Scale.checked(margins, values["delta"], ground.placed)
    except InputError as error:
        raise InputError(f"{error} --scale uniform needs no margins.") from None
    scale = margins if isinstance(margins, str) else "data"
    units = "" if isinstance(margins, str) else margins.units
    settings = {"model": chosen._to_record(), "parameters": values, "seed": seed, "tolerance": tolerance}
    attributes = {"source": f"stcore {__version__}", "scale": scale, "settings": json.dumps(settings)}
    layout = Layout(
        ground, design.n_blocks, design.n_times, checked_dtype(dtype), _date(start), units, attributes
    )
    _check_files([result, stations], out, figure, layout)

    plan = sampler_for(chosen, design, sampler, tolerance).prepare(values, layout.dtype)
    attributes["sampler"] = how = (
        f"{plan.choice.name} ({plan.choice.description}); covariance error {plan.choice.error:.1g}"
    )
    print(
        f"{chosen}, {design.n_blocks} × {design.n_times} steps at {len(ground.sites):,} sites, {scale} scale",
        file=sys.stderr,
    )
    print(f"Sampler: {how}", file=sys.stderr)
    if fit and fit.warnings:
        warn(f"This fit has {len(fit.warnings)} warning(s): read them before you rely on its simulations.")
    if scale == "data":
        print(
            "The margins describe the tail only: lower values are written as the threshold.", file=sys.stderr
        )
    is_long = bool(out or figure) and np.prod(design.shape, dtype=float) > 2e6
    pieces = _with_progress(
        finished_pieces(plan, converter, stream_key(seed)), design.n_blocks * design.n_times, is_long
    )
    if figure is None:
        write_fields(out, layout, pieces)
        return
    watch = _watch(converter, design.n_times)
    if out:
        write_fields(out, layout, watch.watching(pieces))
    else:
        deque(watch.watching(pieces), maxlen=0)
    _save_storm(figure, watch, layout, units if scale == "data" else f"{scale} scale")
