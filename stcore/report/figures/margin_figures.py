"""Figures of the sites' own values: their tails, and their faults."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats
from stcore.data.clusters import at_sites
from stcore.data.finding import Finding, evidence_of
from stcore.data.observations import Observations
from stcore.data.time_axis import YEAR
from stcore.margins.margins import Margins, parts_of, standard_form
from stcore.margins.rain.model import RainModel
from stcore.margins.tails import SitewiseGPD, ThresholdStability, scaled_excesses
from stcore.report.figures import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z95 = 1.96
_KINDS = {
    "code": "a code for a gap",
    "counter": "a running counter",
    "stuck": "stuck",
    "copy": "a copy of another",
    "unit": "another unit",
    "zeros": "zeros for gaps",
    "shift": "a day off",
    "totals": "totals of several days",
}


def _tail(data: Observations, margins: Margins) -> tuple[Floats, str]:
    """The sorted excesses, brought to the common scale, and their name."""
    excesses = np.sort(scaled_excesses(data, margins)[0]) * margins.sigma
    name = "excess" if margins.methods["scale"] == "pooled" else "excess, rescaled"
    return excesses, style.with_units(name, data.units)


def _scale_reach(sigma: Floats, error: Floats) -> Floats:
    """How far a 95 % interval reaches down and up. It is symmetric in log σ, and so stays positive."""
    return np.abs(sigma * np.expm1(np.outer([-_Z95, _Z95], np.minimum(error / sigma, 10))))


def tail_density(data: Observations, margins: Margins, *, ax: Axes | None = None) -> Axes:
    """A histogram of all sites' excesses, with the fitted GPD density, up to their 99.5 % quantile.

    References
    ----------
    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer. Chapter 4.

    Examples
    --------
    >>> stcore.plots.tail_density(data, stcore.fit_margins(data)).get_ylabel()
    'Density (per mm)'
    """
    from scipy.special import inv_boxcox

    data, margins = standard_form(data, margins)
    excesses, label = _tail(data, margins)
    ax = style.panel(ax)
    end = np.quantile(excesses, 0.995)
    width = end / np.clip(len(excesses) ** 0.5 // 2, 5, 30)
    # Bins that hold unequal numbers of rounding steps would draw a comb.
    distinct, repeats = np.unique(
        data.values[data.values > margins.thresholds(data.sites)], return_counts=True
    )
    if len(common := distinct[repeats >= max(2, repeats.max() / 5)]) > 1:
        step = np.median(np.diff(common))
        width = step * max(1, round(width / step))
    edges = np.arange(0, end + width, width)
    heights = np.histogram(excesses * (1 - 1e-9), edges)[0] / (len(excesses) * width)
    bars = ax.stairs(heights, edges, fill=True, color=style.GREY, alpha=0.45)
    at = np.linspace(0, edges[-1], 200)
    density = np.nan_to_num(inv_boxcox(at / margins.sigma, margins.xi) ** -(1 + margins.xi)) / margins.sigma
    (line,) = ax.plot(at, density, **style.smooth_line(0))
    ax.set(xlabel=f"Observed {label}", xlim=(0, edges[-1]))
    ax.set_ylabel(style.with_units("Density", data.units and f"per {data.units}"))
    fitted = f"GPD, σ = {margins.sigma:.3g}, ξ = {margins.xi:.3f}"
    style.legend(ax, {f"{len(excesses):,} excesses": bars, fitted: line})
    return ax


def tail_qq(data: Observations, margins: Margins, *, ax: Axes | None = None) -> Axes:
    """All sites' sorted excesses against the fitted GPD's quantiles.

    One storm gives a cluster of points, so the largest stray further from the line than independent
    values would.

    References
    ----------
    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer. Chapter 4.

    Examples
    --------
    >>> stcore.plots.tail_qq(data, stcore.fit_margins(data)).get_xlabel()
    'Fitted excess (mm)'
    """
    from scipy.special import boxcox

    data, margins = standard_form(data, margins)
    excesses, label = _tail(data, margins)
    ax, n = style.panel(ax), len(excesses)
    from_top = np.unique(np.geomspace(1, n, 1500).round().astype(int))  # all the largest, some of the rest
    fitted = margins.sigma * boxcox((n + 1) / from_top, margins.xi)
    ax.axline((0, 0), slope=1, **style.smooth_line(0))
    ax.plot(fitted, excesses[-from_top], "o", color=style.DARK, markersize=2.5)
    ax.set(xlabel=f"Fitted {label}", ylabel=f"Observed {label}")
    return ax


def rain_by_month(data: Observations, margins: Margins, axes: NDArray[Any]) -> NDArray[Any]:
    """For the weather model's margins, on three axes."""
    parts, kept = parts_of(margins), style.few(np.arange(len(data.sites)), 40)
    assert isinstance(parts, RainModel)
    data = at_sites(data, kept)
    local, rng = parts.in_record(data, censored=False), np.random.default_rng(0)
    fitted = np.vstack([local.values(rng.random(data.values.shape)) + 0 * data.values for _ in range(4)])
    months = parts.cycle.days(np.arange(data.values.shape[1])) * 12 // YEAR
    distinct, counts = np.unique(months[parts.season], return_counts=True)
    shown = sorted(distinct[counts > 10], key=lambda month: (month - months[2]) % 12)
    for values, look in (
        (fitted, style.smooth_line(0)),
        (data.values, {"marker": "o", "linestyle": "", "color": style.DARK}),
    ):
        known = (each[~np.isnan(each)] for each in (values[:, months == month] for month in shown))
        figures = [(100 * np.mean(y >= parts.law.wet), y.mean(), np.quantile(y, 0.997)) for y in known]
        for ax, column in zip(axes, np.transpose(figures), strict=True):
            ax.plot(column, **look)
    labels = (
        "Wet days (%)",
        *(style.with_units(each, margins.units) for each in ("Mean day", "One day in 333")),
    )
    for ax, label in zip(axes, labels, strict=True):
        ax.set_xticks(range(len(shown)), ["JFMAMJJASOND"[month] for month in shown])
        ax.set(ylabel=label, ylim=(0, 1.1 * ax.get_ylim()[1]))
    return axes


def sitewise_gpd(fits: SitewiseGPD, *, axes: Any = None) -> NDArray[Any]:
    """Each site's exceedance rate, scale and shape beside the fitted margins'. Takes and returns 3 axes.

    Examples
    --------
    >>> fits = stcore.diagnostics.sitewise_gpd(data, stcore.fit_margins(data))
    >>> [ax.get_ylabel() for ax in stcore.plots.sitewise_gpd(fits)]
    ['Exceedances (%)', 'Scale σ (mm)', 'Shape ξ']
    """
    style.require_result(fits, SitewiseGPD, "diagnostics.sitewise_gpd")
    n, margins = len(fits.names), fits.margins
    named = n <= style.MOST_NAMES
    column = style.panels(axes, 3, 1, (max(7, 0.15 * n) if named else 10, 2.3), sharex=True)[:, 0]
    order, at = np.argsort(fits.sigma), np.arange(1, n + 1)
    rows: tuple[tuple[Any, ...], ...] = (
        (100 * fits.rates, None, 100 * (1 - margins.level), "Exceedances (%)"),
        (
            fits.sigma,
            _scale_reach(fits.sigma, fits.sigma_se),
            fits.pooled_sigma,
            style.with_units("Scale σ", margins.units),
        ),
        (fits.xi, _Z95 * fits.xi_se, margins.xi, "Shape ξ"),
    )
    for ax, (own, error, shared, label) in zip(column, rows, strict=True):
        reach = None if error is None else error[..., order]
        dots = ax.errorbar(at, own[order], reach, fmt="o", color=style.DARK, ecolor=style.GREY, ms=3, lw=1)
        line = ax.hlines(
            np.broadcast_to(shared, n)[order], at - 0.5, at + 0.5, style.colour(0), linewidth=1.8
        )
        ax.set_ylabel(label)
        ax.grid(False, axis="x")
    column[0].set_ylim(0, 130 * max(np.nanmax(fits.rates), 1 - margins.level))
    style.legend(
        column[0], {"The site alone, with 95 % interval": dots, "Fitted margins": line}, above=axes is None
    )
    if named:
        column[-1].set_xticks(
            at, [style.plain(fits.names[i], 20) for i in order], rotation=90, size="x-small"
        )
    column[-1].set_xlabel("Sites, by their own scale")
    return column


def threshold_stability(stability: ThresholdStability, *, axes: Any = None) -> NDArray[Any]:
    """The scale and the shape against the level of the threshold. Takes and returns 2 axes.

    References
    ----------
    Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds. Journal of the
    Royal Statistical Society, Series B.

    Examples
    --------
    >>> stability = stcore.diagnostics.threshold_stability(data, stcore.fit_margins(data))
    >>> [ax.get_ylabel() for ax in stcore.plots.threshold_stability(stability)]
    ['Scale σ, carried to level 0.9 (mm)', 'Shape ξ']
    """
    style.require_result(stability, ThresholdStability, "diagnostics.threshold_stability")
    both, margins = style.panels(axes, 1, 2, (4.6, 3.4))[0], stability.margins
    scale = style.with_units(f"Scale σ, carried to level {margins.level:g}", margins.units)
    rows = (
        (stability.sigma, _scale_reach(stability.sigma, stability.sigma_se), margins.sigma, scale),
        (stability.xi, _Z95 * stability.xi_se, margins.xi, "Shape ξ"),
    )
    for ax, (values, reach, fitted, label) in zip(both, rows, strict=True):
        line = ax.axhline(fitted, **style.smooth_line(0))
        dots = ax.errorbar(
            stability.levels, values, reach, fmt="o", color=style.DARK, ecolor=style.GREY, ms=4
        )
        ax.set(xlabel="Level of the threshold", ylabel=label)
        ax.locator_params(axis="x", nbins=6)
    style.legend(
        both[1],
        {"Refitted, with 95 % interval": dots, f"Fit at level {margins.level:g}": line},
        above=axes is None,
    )
    return both


def findings(found: Sequence[Finding], units: str) -> NDArray[Any]:
    """A station beside its neighbours, for each finding of the screening. It must have its evidence."""
    axes = style.wrapped_axes(len(found), 3, (3.2, 2.2))
    for ax, finding in zip(axes.flat, found, strict=False):
        evidence = evidence_of(finding)
        assert evidence is not None
        (theirs,) = ax.plot(evidence.neighbours, color=style.GREY, drawstyle="steps-mid", linewidth=1.2)
        (own,) = ax.plot(evidence.own, **style.marked_line(1) | {"markersize": 2.5, "linewidth": 0.8})
        ax.set_title(style.plain(f"{finding.station}: {_KINDS[finding.kind]}?", 45), fontsize="medium")
        ax.set(xlabel=f"Steps from {evidence.start}", ylabel=style.plain(units))
    style.legend(
        axes.flat[0], {"the station, as it was read": own, "the median of its neighbours": theirs}, above=True
    )
    return axes
