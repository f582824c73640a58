"""The margins at given sites and time steps, as tables of numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore._utils.slices import slabs
from stcore.margins.body import places, share_below
from stcore.margins.nonstationary import detrended, moved
from stcore.margins.quantity import Quantity
from stcore_ext import gpd
from stcore_ext._engine import padded, to_data_scale

_SLICE = 2**21  # values per kernel call; Ctrl-C is heard between calls


@dataclass(frozen=True, eq=False)
class LocalMargins:
    """Values come and go in the data's own sign. "Survival" is the chance of a more extreme one.

    Attributes
    ----------
    rate : float
        The chance of passing the threshold.
    thresholds, scales : (sites,) arrays
        Of the standardised values.
    bodies : array or None
        From `Body.under`. Without it, values are censored at the threshold.
    steps : (times, 4) array
        From `NonstationaryEffects.steps`. Rows of values take them in turn, and start again after the last.
    """

    rate: float
    xi: float
    thresholds: Floats
    scales: Floats
    bodies: Floats | None
    steps: Array
    quantity: Quantity

    takes_rarities: ClassVar[bool] = False  # whether `from_rarities` is quicker than `values`

    def _tables(self, kind: str) -> tuple[Array, Array, Floats]:
        """The engine's, in one precision."""
        flat = np.column_stack([0 * self.thresholds, self.thresholds, self.thresholds])
        bodies, spare = flat if self.bodies is None else self.bodies, (0, padded(len(flat)) - len(flat))
        table = np.pad(np.array([self.thresholds, self.scales, bodies[:, 0]], kind), ((0, 0), spare), "edge")
        knots = np.pad(np.ascontiguousarray(bodies[:, 1:], kind), (spare, (0, 1)), "edge")
        return table, np.ascontiguousarray(knots), self.steps * [self.quantity.sign, self.quantity.sign, 1, 1]

    @cached_property
    def _single(self) -> tuple[Array, Array, Floats]:
        return self._tables("f")

    @cached_property
    def _double(self) -> tuple[Array, Array, Floats]:
        return self._tables("d")

    def values(self, survival: Floats, first: int = 0) -> Floats:
        """For (..., sites) probabilities, whose first row is at step `first`. It works in their precision."""
        rows, kind = survival.reshape(-1, len(self.thresholds)), "f" if survival.dtype == np.float32 else "d"
        if len(self.thresholds) == len(self.steps) == 1:  # the padding's sites are like the last: use them
            rows = np.append(rows, np.ones(padded(len(rows)) - len(rows), kind)).reshape(-1, padded(1))
        out, floor = np.empty(rows.shape), self.quantity.floor
        tables = self._single if kind == "f" else self._double
        for at in slabs(len(rows), rows.shape[1], _SLICE):
            part = np.require(rows[at], kind, ["C", "A"])
            to_data_scale(part, self.rate, self.xi, floor, *tables, first + at.start, out[at])
        return out.ravel()[: survival.size].reshape(survival.shape)

    def from_rarities(self, rarities: Array, first: int = 0) -> Floats:
        """`values` for −log of the probabilities."""
        return self.values(np.exp(-rarities), first)

    def each_step(self, per_site: Array | float) -> Floats:
        return np.broadcast_to(np.asarray(per_site, float), (len(self.steps), len(self.thresholds)))

    @property
    def moving_thresholds(self) -> Floats:
        """(times, sites)."""
        return self.values(self.each_step(self.rate))

    def standardised(self, values: Floats) -> Floats:
        """(..., sites) values as they would be if the margins stood still, with the extremes high."""
        laid_out = self.quantity.sign * values.reshape(-1, len(self.steps), len(self.thresholds))
        return detrended(laid_out, self.steps, self.thresholds).reshape(values.shape)

    def restored(self, standardised: Floats) -> Floats:
        laid_out = standardised.reshape(-1, len(self.steps), len(self.thresholds))
        values = self.quantity.sign * moved(laid_out, self.steps, self.thresholds)
        return np.maximum(values, self.quantity.floor).reshape(standardised.shape)

    def survival(self, values: Floats) -> Floats:
        rows = self.standardised(values).reshape(-1, len(self.thresholds))
        out = np.empty(rows.shape)
        for at in slabs(len(rows), rows.shape[1], _SLICE):
            part = np.require(rows[at], float, ["C", "A"])
            gpd.to_survival(part, self.rate, self.thresholds, self.scales, self.xi, out[at])
        if self.bodies is not None:
            under = rows < self.thresholds
            for site in np.flatnonzero(under.any(axis=0)):
                time, (dry, *knots) = np.flatnonzero(under[:, site]), self.bodies[site]
                own, odds = rows[time, site], self.steps[time % len(self.steps), 3]
                place = dry + (1 - dry) * np.interp(own, knots, np.sqrt(places(len(knots) - 1))) ** 2
                place *= own >= min(0, knots[0])
                out[time, site] = 1 - (1 - self.rate) * share_below(place, odds)
        if self.quantity.sign < 0:
            out[values.reshape(out.shape) <= self.quantity.floor] = 0
        return out.reshape(values.shape)

    def mean_survival(self, heights: Array | float) -> Floats:
        """(sites,) chances of passing fixed heights, at a time step picked at random."""
        return np.asarray(self.survival(self.each_step(heights)).mean(axis=0))

    def return_levels(self, chances: Array | float) -> Floats:
        """The inverse of `mean_survival`."""
        sign = self.quantity.sign
        by_step = sign * self.values(self.each_step(chances))
        low, high = by_step.min(axis=0), by_step.max(axis=0)
        if len(self.steps) > 1:
            for _ in range(32):
                middle = (low + high) / 2
                is_low = self.mean_survival(sign * middle) > chances
                low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.asarray(sign * high)

    def during(self, times: Array) -> LocalMargins:
        return self if len(self.steps) == 1 else replace(self, steps=np.ascontiguousarray(self.steps[times]))
