"""The report's figures, each with its caption or with the reason why it is absent."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from stcore._utils.errors import InputError, StcoreWarning, warn
from stcore._utils.helpers import handed_over, helpers
from stcore._utils.text import steps_name
from stcore.data.finding import evidence_of
from stcore.data.observations import Observations
from stcore.data.sites import Sites
from stcore.inference.fit import before_training
from stcore.inference.fit_result import Fit, fingerprint
from stcore.margins.margins import Margins, parts_of
from stcore.margins.tails import sitewise_gpd, threshold_stability
from stcore.models.model import structure_of
from stcore.report.figures import chi_figures, margin_figures, style
from stcore.report.figures.maps import station_map
from stcore.report.figures.style import Image, image_of, lift_legend, new_axes
from stcore.simulation.chi_curves import model_chi
from stcore.summaries.chi import ChiGrid, pair_chi
from stcore.summaries.chi_star import STAR_LAGS
from stcore.summaries.grid import Grid
from stcore.validation.chi_bands import chi_bands
from stcore.validation.chi_star_fit import chi_star_fit

SEED = 0  # one result always gives the same page
MOST_MODELS = 3  # in one panel
_STAR_WORK, _FEWEST_STAR_SIMULATIONS, _MOST_STAR_SIMULATIONS = 0.5, 40, 500
_MOST_PAIRED_SITES, _MOST_FINDINGS = 1000, 6

Rendered = tuple[Image | None, list[str], list[Any]]  # with remarks and warnings
Drawing = Callable[[], Rendered]


@contextmanager
def survived(what: str, remarks: list[str]) -> Iterator[None]:
    """Turn a failure or a warning into a remark: a long fit must not be lost to a part of its report."""
    surprise = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StcoreWarning)
        try:
            yield
        except InputError as error:
            remarks.append(f"Left out: {error}")
        except Exception as error:
            surprise = f"{type(error).__name__}: {error}"
            remarks.append(f"Left out after an unexpected error. {surprise}")
    remarks += dict.fromkeys(str(each.message) for each in caught if each.category is StcoreWarning)
    if surprise:
        warn("report-incomplete", f"The report leaves out “{what}” after an unexpected error. {surprise}")


@dataclass
class Exhibit:
    title: str
    caption: str
    draw: Callable[[], Any]  # gives the figure's axes
    image: Image | None = None
    remarks: list[str] = field(default_factory=list)  # without an image, they say why

    def render(self) -> None:
        from matplotlib import rc_context

        # The search for a free place for each title would take a tenth of the time.
        with survived(self.title, self.remarks), rc_context({"axes.titley": 1.0}):
            self.image = image_of(self.draw())

    def begun(self, earlier: Drawing | None = None) -> Callable[[], None]:
        """Hand it to any helper, unless that was done `earlier`. What this gives completes it."""
        drawn = earlier or handed_over(partial(_rendered, self))

        def complete() -> None:
            self.image, self.remarks, surprises = drawn()
            for each in surprises:
                warnings.warn(each, stacklevel=1)

        return complete


def _rendered(exhibit: Exhibit) -> Rendered:
    with warnings.catch_warnings(record=True, action="always") as caught:
        exhibit.render()
    return exhibit.image, exhibit.remarks, [each.message for each in caught]


def drawing_helpers(n_jobs: int | None) -> AbstractContextManager[None]:
    modules = __name__, "matplotlib.pyplot", "matplotlib.backends.backend_agg"
    return helpers(n_jobs, *modules, "scipy.special")


def bare(fit: Fit) -> Fit:
    """Without what a helper would be slow to receive."""
    return replace(fit, estimator=None, data=None)


def _lag_label(fit: Fit) -> str:
    return style.with_units("Lag", steps_name(fit.step))


def _map(sites: Sites, margins: Margins) -> Any:
    label = f"Threshold ({margins.units})" if margins.units else "Threshold"
    return station_map(sites, margins.thresholds(sites), label=label, ax=new_axes(1, 1, (6.4, 5.2))[0, 0])


def _chi_fit(fit: Fit) -> Any:
    test, grid = fit.lack_of_fit, fit.lack_of_fit.observed
    axes = new_axes(min(len(grid.lags), 2), len(grid.levels), (3.2, 2.8), sharey="row")
    chi_figures.chi_fit(grid, test.expected, test.lower, test.upper, axes=axes)
    for ax in axes[1:].flat:
        ax.set_xlabel(_lag_label(fit))
    axes[0, 0].figure.supxlabel(f"{fit.model}, {fingerprint(fit)}", fontsize="small", color=style.GREY)
    return lift_legend(axes)


def _bands(data: Observations, margins: Margins, grid: Grid | ChiGrid) -> Any:
    bins, levels = list(grid.edges) if any(grid.edges) else 1, style.few(grid.levels, 4).tolist()
    bands = chi_bands(margins.standardise(data), levels=levels, bins=bins, seed=SEED)
    return chi_figures.chi_bands(bands, axes=new_axes(1, 2, (4.8, 3.5)))


def _pairs(fits: dict[str, Fit], data: Observations) -> Any:
    first = next(iter(fits.values()))
    data, levels = first.margins.standardise(data), style.few(first.lack_of_fit.observed.levels, 3).tolist()
    if not 1 < len(data.sites) <= _MOST_PAIRED_SITES:
        raise InputError(
            f"It is drawn for 2 to {_MOST_PAIRED_SITES:,} sites, and there are {len(data.sites):,}."
        )
    lags = list(range(min(2, data.design.n_times)))
    pairs = pair_chi(data, levels=levels, lags=lags)
    km = data.sites.distances.max() * np.linspace(0.05, 1, 14) ** 2
    curves = {
        name: model_chi(fit.model, fit.estimates, km, levels=levels, lags=lags, n_samples=8192, seed=SEED)
        for name, fit in fits.items()
    }
    axes = new_axes(len(lags), len(levels), (3.2, 2.7), sharex=True, sharey="row")
    chi_figures.pair_chi(pairs, curves, axes=axes.T)
    # Drawing on transposed axes, to run the levels across the page, leaves labels on the wrong sides.
    xlabel, ylabel = axes[0, -1].get_xlabel(), axes[0, 0].get_ylabel()
    for (row, column), ax in np.ndenumerate(axes):
        ax.set(xlabel=xlabel * (row == len(axes) - 1), ylabel=ylabel * (column == 0))
    return lift_legend(axes)


def _chi_star(fits: dict[str, Fit], data: Observations) -> Any:
    first = next(iter(fits.values()))
    data, levels = first.margins.standardise(data), first.lack_of_fit.observed.levels[:2].tolist()
    if len(data.sites) < 5:
        raise InputError(f"χ* needs 5 sites, and there are {len(data.sites)}.")
    lags, found = STAR_LAGS[: data.design.n_times], {}
    for name, fit in fits.items():
        work = structure_of(fit.model).simulator(data.design).work_per_replicate + 4e-8 * data.values.size
        size = int(np.clip(_STAR_WORK / work, _FEWEST_STAR_SIMULATIONS, _MOST_STAR_SIMULATIONS))
        if size * work > 20 * _STAR_WORK:
            raise InputError(
                "It would take long on so many values. stcore.diagnostics.chi_star_fit computes it."
            )
        found[name] = chi_star_fit(
            data, fit.model, fit.estimates, levels=levels, lags=lags, n_simulations=size, seed=SEED, n_jobs=1
        )
    axes = new_axes(len(levels), len(lags), (3.2, 2.9), sharex=True, sharey="col")
    return lift_legend(chi_figures.chi_star(found, axes=axes))


def _tail(data: Observations, margins: Margins) -> Any:
    left, right = new_axes(1, 2, (4.8, 3.5))[0]
    margin_figures.tail_density(data, margins, ax=left)
    return margin_figures.tail_qq(data, margins, ax=right)


def _through_the_year(data: Observations, margins: Margins) -> Any:
    return margin_figures.rain_by_month(data, margins, new_axes(1, 3, (3.2, 2.9))[0])


def _sitewise(data: Observations, margins: Margins) -> Any:
    axes = new_axes(3, 1, (9.6, 2.1), sharex=True)
    return lift_legend(margin_figures.sitewise_gpd(sitewise_gpd(data, margins), axes=axes))


def _stability(data: Observations, margins: Margins) -> Any:
    if margins.methods["thresholds"] == "constant":
        raise InputError("The margins were given, not fitted.")
    stability, axes = threshold_stability(data, margins), new_axes(1, 2, (4.8, 3.4))
    return lift_legend(margin_figures.threshold_stability(stability, axes=axes))


def _of_record(
    sites: Sites, data: Observations | None, margins: Margins, grid: Grid | ChiGrid
) -> dict[str, list[Exhibit]]:
    """The figures that need no model of the dependence, by section."""
    caption = (
        f"The colour is the threshold: the value that the site lies {parts_of(margins).quantity.beyond} "
        f"for {100 * (1 - margins.level):.3g} % of the time. The tail is fitted to what lies beyond it."
    )
    exhibits: dict[str, list[Exhibit]] = {"map": [], "dependence": [], "margins": [], "findings": []}
    exhibits["map"] = [Exhibit("The sites", caption, partial(_map, sites, margins))]
    if data is None:
        return exhibits
    if found := [each for each in data.findings if evidence_of(each)][:_MOST_FINDINGS]:
        caption = (
            "Each panel shows where a suspect station differs most from its neighbours, before any repair."
        )
        draw = partial(margin_figures.findings, found, margins.units)
        exhibits["findings"] = [Exhibit("What screening found", caption, draw)]
    tail = Exhibit(
        "The tail of all sites together",
        "Excesses over the thresholds, against the fitted generalised Pareto distribution (GPD). On the "
        "right, dots should follow the line; the highest stray, since one storm gives many of them.",
        partial(_tail, data, margins),
    )
    if parts_of(margins).is_rain:  # the other figures take all days of the season to be alike
        caption = "Dots are the record, month by month and over all sites. Lines are the fitted margins."
        year = Exhibit("Rain through the year", caption, partial(_through_the_year, data, margins))
        return exhibits | {"margins": [year, tail]}
    exhibits["dependence"] = [
        Exhibit(
            "χ in the record, with no model",
            "Curves that keep falling as the level u rises point to AI; curves that stay together, to AD. "
            "The bands come from resampling long runs of the record.",
            partial(_bands, data, margins, grid),
        )
    ]
    exhibits["margins"] = [
        tail,
        Exhibit(
            "Each site on its own",
            "Where many intervals miss the line, the sites do not share one tail, and risks for a given "
            "amount are off at those sites. Margins that choose themselves (auto) cure that.",
            partial(_sitewise, data, margins),
        ),
        Exhibit(
            "Other thresholds",
            "If the threshold is high enough, the estimates stay level as it rises further.",
            partial(_stability, data, margins),
        ),
    ]
    return exhibits


@contextmanager
def drawing_ahead() -> Iterator[dict[str, Drawing]]:
    """Around one fit, whose idle cores then draw the figures of its record. Gives those by title."""
    begun: dict[str, Drawing] = {}

    def begin(data: Observations, margins: Margins, grid: Grid) -> None:
        for each in chain(*_of_record(data.sites, data, margins, grid).values()):
            begun[each.title] = handed_over(partial(_rendered, each))

    token = before_training.set(begin)
    try:
        yield begun
    finally:
        before_training.reset(token)


def exhibits_for(fits: dict[str, Fit]) -> dict[str, list[Exhibit]]:
    """The figures of each section, for the leading `fits`, best first."""
    data, fits = next(iter(fits.values())).data, {name: bare(each) for name, each in fits.items()}
    name, fit = next(iter(fits.items()))
    exhibits = _of_record(fit.design.sites, data, fit.margins, fit.lack_of_fit.observed)
    exhibits["dependence"][:0] = [
        Exhibit(
            "Observed against fitted χ",
            f"Dots are the record. The line is the mean of records simulated from {name}, and the band "
            "holds 95 % of them. A good model keeps nearly all dots inside the band.",
            partial(_chi_fit, fit),
        ),
        Exhibit(
            "Where the model misses",
            f"Red: the record is more dependent than {name}; blue: less. Triangles mark the cells that "
            "are too high (▲) or too low (▼) to be chance. Grey cells have no pairs of sites.",
            partial(chi_figures.misfit_cells, fit.lack_of_fit, _lag_label(fit)),
        ),
    ]
    if data is None or parts_of(fit.margins).is_rain:
        return exhibits
    shown = dict([each for each in fits.items() if not structure_of(each[1].model).makes_rain][:MOST_MODELS])
    notes = dict.fromkeys(structure_of(each.model).curves_note() for each in shown.values())
    exhibits["dependence"] += [
        Exhibit(
            "Each pair of sites",
            "A dot is one pair, and a curve is a fitted model." + "".join(notes),
            partial(_pairs, shown, data),
        ),
        Exhibit(
            "Whole neighbourhoods: χ*",
            "The chance that all four nearest neighbours of a site exceed, at the same time or later, given "
            "that the site does. The fit did not use it, so it is a further check. A smaller RMSE is better.",
            partial(_chi_star, shown, data),
        ),
    ]
    return exhibits
