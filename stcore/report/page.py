"""One self-contained HTML page for a fit or a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from stcore._utils.errors import InputError, warn
from stcore._utils.files import PathLike, write_text
from stcore._utils.parallel import worker_count
from stcore._utils.progress import progress_bar
from stcore._utils.run import Run
from stcore._utils.text import probability_text, rounded, sentence, steps_name, steps_text
from stcore.data.calendars import DAY
from stcore.data.design import Design, missing_shares
from stcore.data.time_axis import step_seconds
from stcore.hazard.area import points_of
from stcore.hazard.climates import SHARE, shifts_between, usual_years
from stcore.hazard.counts import LONG_SEASON, WORK_TO_CONVERT, SeasonStream
from stcore.hazard.domain import EventDomain
from stcore.hazard.event import Event, checked_events, event_text, resolved
from stcore.hazard.level_map import range_text
from stcore.hazard.result import Risk, cautions_of, chances_of, head_of, spread_of
from stcore.hazard.risk import FEWEST_SEASONS, affordable_seasons, risk
from stcore.hazard.setting import Setting
from stcore.hazard.totals import (
    RETURN_PERIODS,
    SimulationBudget,
    check_rows,
    level_rows,
    title_of,
    totals_of,
)
from stcore.inference.fit_result import (
    CHECKS_TITLE,
    Fit,
    check_table,
    class_rows,
    estimate_table,
    fingerprint,
    footprint_rows,
    interval_note,
    is_built_in,
    is_doubted,
    margin_notes,
)
from stcore.inference.footprint import season_of
from stcore.margins.margins import parts_of
from stcore.models.model import structure_of
from stcore.report.answers import answers_for
from stcore.report.exhibits import MOST_MODELS, SEED, Drawing, Exhibit, exhibits_for, survived
from stcore.report.figures import event_figures
from stcore.report.figures.style import Image, new_axes
from stcore.report.repeat_script import repeat_text
from stcore.validation.comparison import Comparison, candidate_rows, leading_fits, named_fits

DEFAULT_EVENTS = (
    Event(at_least=1, return_period=10),
    Event(share=0.5, return_period=10),
    Event(share=0.5, return_period=100),
    Event(share=0.25, return_period=1, duration=2),
)
_FIT_WORK, _COMPARISON_WORK = 0.9, 7.0  # for simulating the events
_TOTALS_WORK = 0.9
_MOST_LISTED_SITES = 500
_DEAREST_SEASON = 1e-3

Rows = list[tuple[str, ...]]


def _target(path: PathLike) -> Path:
    target = Path(path, "report.html") if Path(path).is_dir() else Path(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report needs a name that ends in .html, or an existing folder, not {path}.")
    return target


def _possible(fit: Fit, events: tuple[Event, ...] | None, remarks: list[str]) -> list[Event]:
    """The events that this fit can speak about. Only the user's own are missed aloud."""
    kept: dict[int | str, Event] = {}  # on one site, two usual events may be the same
    setting, stations = Setting.of(fit), fit.design.sites
    for event in (resolved(each, fit.step) for each in events or DEFAULT_EVENTS):
        label = event_text(event, points_of(None, stations), setting.words)
        try:
            setting.watch((event,), points_of(event.area, stations))
        except InputError as error:
            if events:
                remarks.append(f"Left out “{label}”: {error}")
                warn("report-incomplete", f"The report leaves out the event “{label}”: {error}")
        else:
            kept[len(kept) if events else label] = event
    return list(kept.values())


def _risk_of(
    result: Fit | Comparison, events: tuple[Event, ...] | None, n_jobs: int | None, remarks: list[str]
) -> Risk | None:
    fits = list(named_fits(result).values())
    work = _FIT_WORK if len(fits) == 1 else _COMPARISON_WORK
    possible = tuple(_possible(fits[0], events, remarks))
    with survived("the compound events", remarks):
        if not possible:
            raise InputError("None of the events applies to this fit.")
        watch = EventDomain(possible, points_of(None, fits[0].design.sites), season_of(fits[0].design))
        streams = [SeasonStream.watching(structure_of(fit.model), watch) for fit in fits]
        mean = sum(stream.work_per_season for stream in streams) / len(streams)
        least = sum(
            FEWEST_SEASONS * (2 * stream.work_per_season + stream.simulator.set_up_work / 2)
            for stream in streams
        )
        if least > 10 * work or (
            not events and fits[0].design.n_times > LONG_SEASON and parts_of(fits[0].margins).is_rain
        ):
            raise InputError("Simulating seasons with so many values would take long. stcore risk does it.")
        size = affordable_seasons(mean, work / len(fits))
        return risk(result, possible, n_seasons=size, seed=SEED, n_jobs=n_jobs)
    return None


def _risk_exhibit(found: Risk) -> Exhibit:
    caption = (
        "Filled dots are the leading models. A line spans both intervals of the tables below; a "
        "triangle is a lower bound, for an event that never came up in simulation."
    )
    return Exhibit("What the choice of model costs", caption, lambda: event_figures.return_periods(found))


@dataclass
class Section:
    title: str
    text: str = ""
    tables: dict[str, Rows] = field(default_factory=dict)  # by heading; the first row is the head
    exhibit: Exhibit | None = None
    remarks: list[str] = field(default_factory=list)


def totals_section(result: Fit | Comparison, fit: Fit, n_jobs: int | None) -> Section:
    setting = Setting.of(fit)
    section = Section(f"{setting.words.statistic.capitalize()}s over the network")
    with survived("the totals", section.remarks):
        stream = SeasonStream(setting.structure, fit.design.sites, fit.design.n_times, WORK_TO_CONVERT)
        if stream.work_per_season + stream.simulator.set_up_work / 100 > _DEAREST_SEASON:
            raise InputError("Simulating seasons with so many values would take long. stcore totals does it.")
        effort = SimulationBudget(fit.level, Run.checked(SEED, n_jobs), work=_TOTALS_WORK)
        place = points_of(None, fit.design.sites), None
        found = totals_of(result, setting, (None, RETURN_PERIODS), place, effort)
        whose = f", by {fit.model}" * isinstance(result, Comparison)
        ratio = " The reduction factor is the area's level over that of a single point."
        section.text = (
            f"{title_of(found)}{whose}.{ratio * bool(found.table.reduction_factor.notna().any())} For a "
            "catchment, and for steadier figures from more simulated seasons, use stcore totals."
        )
        section.tables[""] = level_rows(found)
        if len(found.checks):
            section.tables[CHECKS_TITLE] = check_rows(found)
        section.exhibit = Exhibit(
            f"{'Depth' if found.statistic == 'total' else 'Level'}, duration and frequency",
            "Lines are the model, with their intervals. A dot is one season of the record; the rarest "
            "stray most.",
            lambda: event_figures.totals(found, axes=new_axes(1, 2, (4.8, 3.9), sharey=True)),
        )
        section.exhibit.render()
        section.remarks += found.notes
    section.remarks = list(dict.fromkeys(section.remarks))  # a note may have been a warning too
    return section


def climate_section(fit: Fit, years: tuple[float, float], n_jobs: int | None) -> Section:
    then, now = (f"{year:g}" for year in years)
    section = Section("How has the climate changed the extremes?")
    unit = fit.step if fit.step.isalpha() else "step"
    with survived("the change of climate", section.remarks):
        if not (shifts := shifts_between(fit, years, Run.checked(SEED, n_jobs))):
            raise InputError(
                "Region-wide extremes are too rare here to compare. stcore risk takes other events."
            )
        first, beyond = shifts[0], parts_of(fit.margins).quantity.beyond
        section.text = f"A region-wide extreme {unit} of {then} comes {first.words} in {now}."
        if first.factors[0] <= 1 <= first.factors[1]:
            section.text += " The record does not rule out that nothing changed."
        extent = f"{100 * SHARE:g} % of the sites {beyond} their"
        head = (extent, f"{steps_name(fit.step)} per season, {then}", f"in {now}", "change")
        rows = [
            (f"{each.period:g}-year level of {then}", rounded(each.then), rounded(each.now), each.words)
            for each in shifts
        ]
        section.tables[""] = [head, *rows]
    return section


def record_text(design: Design, labels: Sequence[str], step: str) -> str:
    n_blocks, n_times, n_sites = design.shape
    span = "year" if n_times * step_seconds(step) >= 360 * DAY else "season"
    text = f"{n_sites:,} site{'s' * (n_sites > 1)}, {n_blocks} {span}{'s' * (n_blocks > 1)}"
    text += f" of {steps_text(n_times, step)}" * (span == "season")
    text += f" ({' to '.join(dict.fromkeys((labels[0], labels[-1])))})" if labels else ""
    return text + (f", {100 * share:.1f} % missing" if (share := missing_shares(design).mean()) else "")


def _stations(fit: Fit) -> Rows:
    sites = fit.design.sites
    if len(sites) > _MOST_LISTED_SITES:
        return []
    columns = (
        sites.names,
        sites.coordinates,
        fit.margins.thresholds(sites),
        fit.margins.scales(sites),
        100 * missing_shares(fit.design),
    )
    return [
        (name, f"{x:.3f}", f"{y:.3f}", f"{threshold:.4g}", f"{scale:.4g}", f"{share:.1f}")
        for name, (x, y), threshold, scale, share in zip(*columns, strict=True)
    ]


def rendered(template: str, **content: Any) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(
        loader=PackageLoader("stcore.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"chance": probability_text, "sentence": sentence}
    helpers = candidate_rows, cautions_of, chances_of, class_rows, estimate_table, head_of, interval_note
    pages.globals |= {
        each.__name__: each
        for each in (
            *helpers,
            range_text,
            fingerprint,
            is_built_in,
            is_doubted,
            margin_notes,
            spread_of,
            structure_of,
        )
    }
    page = pages.get_template(f"{template}.html.jinja")
    return page.render(**content).encode("utf-8", "replace").decode()  # a file name may not be UTF-8


def write_report(
    result: Fit | Comparison,
    path: PathLike,
    *,
    events: Event | Sequence[Event] | None = None,
    notice: str | None = None,
    years: tuple[float, float] | None = None,
    n_jobs: int | None = -1,
) -> None:
    """Write a fit or a comparison as one HTML page that needs no other file and no network.

    A figure or an event that cannot be computed is left out, with a line that says why. One result
    always gives the same page.

    Parameters
    ----------
    result : Fit or Comparison
        One that was loaded from a file has no data, and gets only the figures that need none.
    path : path
        A name that ends in .html, or a folder to hold ``report.html``.
    events : Event or list of Event, optional
        In place of the four usual compound events.
    notice : str, optional
        A sentence for the top of the page, such as that the data are simulated.
    years : (earlier, later), optional
        With a trend, the climates to compare. By default the record's last year, and 30 years before it.
    n_jobs : int
        As in joblib.

    Notes
    -----
    The usual events are: any site above its 10-year level; half the sites above their 10-year and their
    100-year level; and a quarter above their 1-year level for two steps in a row. With a trend, the page says
    how much more often nine sites in ten pass their earlier 1- and 10-year levels. For a comparison, the
    figures show the best leading model, or the best three where curves can share a panel. χ* needs 5 sites.

    The answer on asymptotic dependence follows `Comparison.verdict`, for a single fit too. It reads:

    Probably yes, Probably not
        The class has a probability of at least 0.95, and nothing below applies.
    Undecided
        The probability is lower, or the leading models disagree.
    No reliable answer
        The model does not fit, the second estimator clearly gives the other class, or the network is
        extrapolating.
    This model cannot tell
        The class is fixed by the model's construction, or by the prior of δ.

    Examples
    --------
    >>> from pathlib import Path
    >>> stcore.write_report(fit, "report.html", events=stcore.Event(share=0.5, return_period=2))
    >>> "How rare are compound events?" in Path("report.html").read_text("utf-8")
    True
    """
    worker_count(n_jobs)
    target, chosen = _target(path), None if events is None else checked_events(events)
    write_text(target, report_of(result, n_jobs, notice, {}, chosen, years)[0])


def report_of(
    result: Fit | Comparison,
    n_jobs: int | None,
    notice: str | None,
    ahead: dict[str, Drawing],
    chosen: tuple[Event, ...] | None = None,
    years: tuple[float, float] | None = None,
) -> tuple[str, Image | None]:
    """The page, and its figure of observed against fitted χ."""
    fits, leading = named_fits(result), leading_fits(result)
    best, exhibits = next(iter(leading.values())), exhibits_for(leading)
    if years is not None:
        if np.shape(years) != (2,):
            raise InputError(f"years must be two years, such as (1995, 2025), not {years!r}.")
        Setting.of(best, years[0]), Setting.of(best, years[1])  # refuse them before the work
    years = usual_years(best) if years is None else years
    remarks: dict[str, list[str]] = {"risk": [], "numbers": []}
    with progress_bar("Writing the report", 6 + sum(map(len, exhibits.values()))) as advance:
        begun = [each.begun(ahead.get(each.title)) for each in chain(*exhibits.values())]
        totals, climate = totals_section(result, best, n_jobs), years and climate_section(best, years, n_jobs)
        advance(3)
        found = _risk_of(result, chosen, n_jobs, remarks["risk"])  # last, since it fills any number of cores
        advance(3)
        exhibits["risk"] = [_risk_exhibit(found)] if found and len(fits) > 1 else []
        begun += [each.render for each in exhibits["risk"]]
        for complete in reversed(begun):  # the helpers start from the other end
            complete()
            advance(1)
    numbers = {}
    with survived("the leading numbers", remarks["numbers"]):
        numbers = {name: footprint_rows(fit) for name, fit in list(leading.items())[:MOST_MODELS]}
    page = rendered(
        "page",
        numbers=numbers,
        comparison=result if isinstance(result, Comparison) else None,
        fits=fits,
        leading=leading,
        best=best,
        notice=notice,
        record=record_text(best.design, best.data.blocks if best.data else (), best.step),
        answers=answers_for(result),
        warnings=result.warnings,
        totals=totals,
        checks=check_table(best),
        climate=climate,
        risk=found,
        remarks=remarks,
        exhibits=exhibits,
        stations=_stations(best),
        repeat=repeat_text(result),
        settings=result.settings,
    )
    return page, exhibits["dependence"][0].image
