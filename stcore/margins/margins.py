"""The margins of the data: a threshold at each site, and a generalised Pareto tail above it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stcore._utils.arguments import Floats, float_array, one_of, probability
from stcore._utils.errors import InputError, listing
from stcore.data.sites import Sites, positions_in, sites_from_record, sites_record
from stcore.margins.gpd import fit_varying_scale, maximum_likelihood
from stcore.margins.trend import extend_trend, trend_basis
from stcore_ext import gpd as kernel

THRESHOLD_METHODS = ("regression", "sitewise")
SCALE_METHODS = ("pooled", "sitewise", "regression")
FEWEST_EXCESSES = 30
FEWEST_SITE_EXCESSES = 5
_SLICE = 2**21  # values per kernel call; Ctrl-C is heard between calls


def excesses_over(values: Floats, thresholds: Floats) -> tuple[Floats, NDArray[np.intp], NDArray[np.intp]]:
    """The excesses in (..., sites) `values`, with the time (counted through the blocks) and site of each."""
    # A regression passes through some of the values, and rounding must not make excesses of those.
    index = np.flatnonzero(values > thresholds + 1e-10 * np.abs(thresholds))
    time, site = np.divmod(index, values.shape[-1])
    return values.ravel()[index] - np.broadcast_to(thresholds, values.shape[-1])[site], time, site


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The distribution of the data above a threshold. Get one from `fit_margins` or `Margins.constant`.

    At site s, P(Y > y) = (1 − level)·(1 + xi·(y − threshold(s))/scale(s))^(−1/xi) for y ≥ threshold(s).
    In every method, `sites` defaults to the fitted ones.

    Attributes
    ----------
    level : float
        The probability of not exceeding the threshold.
    sigma : float
        The pooled scale, or the geometric mean of the fitted sites' scales.
    xi : float
        The shape, shared by all sites.
    units : str
        Of the data, the thresholds and the scales; empty if unknown.
    """

    level: float
    sigma: float
    xi: float
    units: str
    _sites: Sites | None  # None for constant margins, whose arrays have one entry
    _thresholds: Floats
    _scales: Floats
    _threshold_method: str = "constant"
    _scale_method: str = "pooled"
    _covariates: tuple[str, ...] = ()

    @classmethod
    def constant(
        cls, threshold: float, sigma: float, xi: float, level: float = 0.9, *, units: str = ""
    ) -> Margins:
        """Margins that are the same at any site, with `threshold` and `sigma` in the data's units."""
        for name, value in {"threshold": threshold, "sigma": sigma, "xi": xi}.items():
            if (number := float_array(name, value)).ndim or not np.isfinite(number):
                raise InputError(f"{name} must be one finite number, not {value!r}.")
        if float(sigma) <= 0:
            raise InputError(f"sigma must be positive, not {sigma!r}.")
        arrays = np.array([float(threshold)]), np.array([float(sigma)])
        return cls(probability("level", level), float(sigma), float(xi), str(units), None, *arrays)

    def __repr__(self) -> str:
        def span(values: Floats) -> str:
            ends = dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max()))
            return f"{' to '.join(ends)} {self.units}".rstrip()

        return (
            f"<Margins above level {self.level:g}: threshold {span(self._thresholds)} "
            f"({self._threshold_method}), sigma {span(self._scales)} ({self._scale_method}), "
            f"xi {self.xi:.3g}>"
        )

    def thresholds(self, sites: Sites | None = None) -> Floats:
        """(sites,) thresholds in the data's units. Constant margins without `sites` give one entry."""
        return self._at(sites, self._thresholds, self._threshold_method, "thresholds")

    def scales(self, sites: Sites | None = None) -> Floats:
        """(sites,) GPD scales in the data's units. Constant margins without `sites` give one entry."""
        if self._scale_method == "regression":
            return np.exp(self._at(sites, np.log(self._scales), "regression", "scales"))
        return self._at(sites, self._scales, self._scale_method, "scales")

    def from_survival(self, survival: ArrayLike, sites: Sites | None = None) -> Floats:
        """Values on the data's scale with the (..., sites) probabilities `survival` of being exceeded.

        The result is censored: a probability of 1 − level or more gives the threshold. NaN stays NaN.
        A single number, or a last axis of length 1, stands for all the sites.
        """
        return self._map(kernel.to_data_scale, "survival", _probabilities("survival", survival), sites)

    def from_uniform(self, u: ArrayLike, sites: Sites | None = None) -> Floats:
        """`from_survival` of 1 − `u`. Close to u = 1, that method keeps more digits."""
        return self._map(kernel.to_data_scale, "u", 1 - _probabilities("u", u), sites)

    def to_uniform(self, values: ArrayLike, sites: Sites | None = None) -> Floats:
        """P(Y ≤ value) for (..., sites) `values`; `level` at and below the threshold. NaN stays NaN."""
        return np.maximum(1 - survival_of(self, values, sites), self.level)

    def _map(self, function: Callable[..., None], name: str, array: Floats, sites: Sites | None) -> Floats:
        thresholds, scales = self.thresholds(sites), self.scales(sites)
        if sites is not None or self._sites is not None:
            if array.shape[-1:] not in ((), (1,), thresholds.shape):
                raise InputError(
                    f"{name} must have shape (..., sites) with {len(thresholds)} sites, not {array.shape}."
                )
            array = np.broadcast_to(array, (*array.shape[:-1], len(thresholds)))
        rows = array.reshape(-1, len(thresholds))
        out, step = np.empty(rows.shape), max(1, _SLICE // len(thresholds))
        for start in range(0, len(rows), step):
            part = np.require(rows[start : start + step], None, ["C", "A"])
            function(part, 1 - self.level, thresholds, scales, self.xi, out[start : start + step])
        return out.reshape(array.shape)

    def _at(self, sites: Sites | None, values: Floats, method: str, what: str) -> Floats:
        fitted = self._sites
        if sites is None or sites is fitted:
            return values.copy()
        if not isinstance(sites, Sites):
            raise InputError("sites must be a stcore.Sites, such as Sites.from_xy(xy).")
        if fitted is None or method == "pooled":
            return np.full(len(sites), values[0])
        if sites.geographic != fitted.geographic:
            kinds = "x and y in km", "longitude and latitude"
            raise InputError(
                f"The margins were fitted at sites in {kinds[fitted.geographic]}, and these sites are in "
                f"{kinds[sites.geographic]}. Give both in the same coordinates, or use Margins.constant."
            )
        if method == "sitewise" or len(sites) <= len(fitted):
            index = positions_in(fitted, sites)
            if index.min() >= 0 and all(
                np.array_equal(sites.covariates[name], fitted.covariates[name][index])
                for name in self._covariates
                if name in sites.covariates and method == "regression"
            ):
                return values[index]
            if method == "sitewise":
                raise InputError(
                    f"Site-wise {what} exist only at the fitted sites, and {(index < 0).sum():,} of these "
                    f"sites are elsewhere. Fit the {what} by regression to get them everywhere."
                )
        return extend_trend(values, fitted, self._covariates, sites)


def _probabilities(name: str, values: ArrayLike) -> Floats:
    array = float_array(name, values)
    if (outside := (array < 0) | (array > 1)).any():
        raise InputError(f"{name} must hold probabilities between 0 and 1, not {array[outside].flat[0]}.")
    return array


def survival_of(margins: Margins, values: ArrayLike, sites: Sites | None = None) -> Floats:
    """P(Y > value); 1 − level at and below the threshold."""
    return margins._map(kernel.to_survival, "values", float_array("values", values), sites)


def refitted(margins: Margins, values: ArrayLike) -> Margins:
    """The same thresholds, with scales and shape fitted to (..., sites) `values`."""
    array, sites = float_array("values", values), margins._sites
    if not array.ndim or (sites is not None and array.shape[-1] != len(sites)):
        raise InputError(f"values must have one column for each fitted site, not shape {array.shape}.")
    excesses, _, site = excesses_over(array, margins._thresholds)
    if excesses.size < FEWEST_EXCESSES:
        raise InputError(
            f"Too few exceedances: {excesses.size} values lie above the thresholds at level "
            f"{margins.level:g}, and the margins need {FEWEST_EXCESSES}. Lower the level, or use more data."
        )
    if sites is None or margins._scale_method == "pooled":
        fit = maximum_likelihood(excesses)
        return replace(margins, sigma=fit.sigma, xi=fit.xi, _scales=np.full_like(margins._scales, fit.sigma))
    basis = trend_basis(sites, margins._covariates) if margins._scale_method == "regression" else None
    short = np.flatnonzero(np.bincount(site, minlength=len(sites)) < FEWEST_SITE_EXCESSES)
    if basis is None and short.size:
        raise InputError(
            f"Too few exceedances for site-wise scales: sites {listing(sites.names[i] for i in short)} "
            f"have fewer than {FEWEST_SITE_EXCESSES}. Leave them out, or use --scale regression."
        )
    scales, xi = fit_varying_scale(excesses, site, len(sites), basis)
    return replace(margins, sigma=math.exp(np.log(scales).mean()), xi=xi, _scales=scales)


def margins_record(margins: Margins) -> dict[str, Any]:
    return {
        "level": margins.level,
        "sigma": margins.sigma,
        "xi": margins.xi,
        "units": margins.units,
        "threshold_method": margins._threshold_method,
        "scale_method": margins._scale_method,
        "covariates": list(margins._covariates),
        "thresholds": margins._thresholds.tolist(),
        "scales": margins._scales.tolist(),
        "sites": None if margins._sites is None else sites_record(margins._sites),
    }


def margins_from_record(record: Mapping[str, Any]) -> Margins:
    sites = None if record["sites"] is None else sites_from_record(record["sites"])
    thresholds, scales = (float_array(name, record[name]) for name in ("thresholds", "scales"))
    shaped = thresholds.shape == scales.shape == (1 if sites is None else len(sites),)
    if not (shaped and np.isfinite([thresholds, scales]).all() and scales.min() > 0):
        raise InputError("The margins are damaged: each site needs a threshold and a positive scale.")
    return replace(
        Margins.constant(0, record["sigma"], record["xi"], record["level"], units=record["units"]),
        _sites=sites,
        _thresholds=thresholds,
        _scales=scales,
        _threshold_method=one_of("thresholds", record["threshold_method"], ("constant", *THRESHOLD_METHODS)),
        _scale_method=one_of("scale", record["scale_method"], SCALE_METHODS),
        _covariates=tuple(record["covariates"]),
    )


def with_tail(margins: Margins, sigma: float, xi: float) -> Margins:
    """The same thresholds, and scales in the same proportions."""
    return replace(margins, sigma=sigma, xi=xi, _scales=margins._scales * (sigma / margins.sigma))


def options_of(margins: Margins) -> dict[str, Any]:
    """The keywords of `fit_margins` that gave these margins. For given ones, thresholds is "constant"."""
    return {
        "thresholds": margins._threshold_method,
        "scale": margins._scale_method,
        "covariates": list(margins._covariates),
    }
