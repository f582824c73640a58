"""The law of rain at given sites and time steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore._utils.slices import slabs
from stcore.data.time_axis import YEAR
from stcore.margins.local import LocalMargins
from stcore.margins.rain.law import KNOTS, TAIL_RARITY, RainLaw
from stcore.margins.rain.scenario import ANCHOR_RARITY, Scenario
from stcore_ext import _engine

_KEPT_CELLS, _CELLS_AT_ONCE = 1 << 22, 1 << 19
_TELLING_STEPS = 36
_JUST = 1e-5  # a rarity that float32 can tell from 0


@dataclass(frozen=True, eq=False)
class RainTables:
    """Row `period` · i + r is for row r of `AnnualCycle.rows`, in climate i."""

    law: RainLaw
    departures: Floats
    climates: Floats
    scenario: Scenario | None = None

    @property
    def period(self) -> int:
        return YEAR * (24 if self.law.has_clock else 1)

    @cached_property
    def curves(self) -> Floats:
        """(days, knots + 1): the growth curve, and ξ."""
        return np.column_stack([self.law.growth_by_day, self.law.shapes()])

    @cached_property
    def _with_drizzle(self) -> Floats:
        return np.hstack([np.tile(self.law.drizzle, (YEAR, 1)), self.curves])

    def _made(self, rows: Array) -> Array:
        spare = _engine.padded(len(self.departures)) - len(self.departures)
        padded = np.pad(self.departures, ((0, spare), (0, 0), (0, 0)), "edge")
        return self.law.table(padded, rows % self.period, self.climates[rows // self.period])

    @cached_property
    def _kept(self) -> Array | None:
        n_rows = self.period * len(self.climates)
        return self._made(np.arange(n_rows)) if n_rows * len(self.departures) <= _KEPT_CELLS else None

    def of(self, rows: Array) -> Array:
        """(4, rows, sites)."""
        table = self._made(rows) if self._kept is None else self._kept[rows]
        return table[..., : len(self.departures)].transpose(1, 0, 2)

    def fill(self, out: Floats, rarities: Array, rows: Array) -> None:
        """With the rain that has these (rows, sites) rarities."""
        table, index = (self._made(rows), np.arange(len(rows))) if self._kept is None else (self._kept, rows)
        table, curves = (each.astype(rarities.dtype, copy=False) for each in (table, self._with_drizzle))
        law = self.law
        _engine.to_rain(
            rarities, table, index, curves, rows % YEAR, len(law.drizzle), law.wet, TAIL_RARITY, out
        )
        if self.scenario:
            self.scenario.change(out, self.anchors(rows), rows % YEAR)

    def anchors(self, rows: Array) -> Array:
        """(rows, sites): the amounts from which a scenario's factor for the extremes holds."""
        from scipy.special import boxcox

        _, _, mean, scale = self.of(rows)
        top, xi = self.curves[rows % YEAR, -2:].T[..., None].astype(np.float32)
        return np.asarray(
            self.law.wet + mean * top + scale * boxcox(np.float32(np.exp(ANCHOR_RARITY - TAIL_RARITY)), xi)
        )

    def rarities(self, values: Floats, rows: Array) -> Floats:
        """Of (rows, sites) values."""
        some, wet, mean, scale = self.of(rows)
        values = self.scenario.undone(values, self.anchors(rows), rows % YEAR) if self.scenario else values
        law, out = self.law, np.where(values < 0, 0, some + 0 * values)
        light = (values > 0) & (values < law.wet)
        place = np.interp(values[light], law.drizzle, np.linspace(0.01, 0.99, len(law.drizzle)))
        out[light] += place * (wet - some)[light]

        heavy = values >= law.wet
        day, size = rows[np.nonzero(heavy)[0]] % YEAR, (values[heavy] - law.wet) / mean[heavy]
        top, xi = self.curves[day, -2:].T
        stride = 2 * self.curves[:, -2].max() + 1  # all days' curves, one after another on a line
        line = (self.curves[:, :-1] + stride * np.arange(YEAR)[:, None]).ravel()
        body = np.interp(np.minimum(size, top) + stride * day, line, np.tile(KNOTS, YEAR))
        excess, xi = np.maximum(size - top, 0) * (mean / scale)[heavy], np.where(xi == 0, 1e-12, xi)
        with np.errstate(divide="ignore"):
            tail = np.log1p(np.maximum(xi * excess, -1)) / xi
        out[heavy] = wet[heavy] + np.maximum(np.where(size < top, body, TAIL_RARITY + tail), _JUST)
        return out


@dataclass(frozen=True, eq=False)
class LocalRain(LocalMargins):
    """`steps` are rows of the `tables`. The thresholds, scales and ξ are typical ones, for standardising."""

    tables: RainTables
    is_censored: bool

    takes_rarities = True

    def _rows(self, part: slice, first: int = 0) -> Array:
        return np.resize(np.roll(self.steps, -first - part.start), part.stop - part.start)

    def from_rarities(self, rarities: Array, first: int = 0) -> Floats:
        x = rarities.reshape(-1, len(self.thresholds))
        out = np.empty(x.shape)
        for part in slabs(*x.shape, _CELLS_AT_ONCE):
            own = np.maximum(x[part], -np.log(self.rate)) if self.is_censored else x[part]
            self.tables.fill(out[part], np.ascontiguousarray(own), self._rows(part, first))
        return out.reshape(rarities.shape)

    def values(self, survival: Floats, first: int = 0) -> Floats:
        with np.errstate(divide="ignore"):
            return self.from_rarities(-np.log(survival), first)

    def rarities(self, values: Floats) -> Floats:
        y = values.reshape(-1, len(self.thresholds))
        parts = [self.tables.rarities(y[part], self._rows(part)) for part in slabs(*y.shape)]
        return np.vstack([y[:0], *parts]).reshape(values.shape)

    def survival(self, values: Floats) -> Floats:
        return np.exp(-self.rarities(values))

    def return_levels(self, chances: Array | float) -> Floats:
        """The season is smooth, so some steps stand for all, and a few halvings lead to a straight piece."""
        size = min(len(self.steps), _TELLING_STEPS)
        some = self.during(((np.arange(size) + 0.5) * len(self.steps) / size).astype(int))
        by_step = some.values(some.each_step(chances))
        low, high = by_step.min(axis=0), by_step.max(axis=0)
        for _ in range(7):
            middle = (low + high) / 2
            is_low = some.mean_survival(middle) > chances
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        with np.errstate(all="ignore"):
            above, below = (np.log(some.mean_survival(end) / chances) for end in (low, high))
            return np.where(above > below, low + (high - low) * np.clip(above / (above - below), 0, 1), high)

    def chances(self) -> Floats:
        """(times, 2, sites): of any rain, and of a wet day."""
        return np.exp(-self.tables.of(self.steps)[:2].transpose(1, 0, 2).astype(float))

    def standardised(self, values: Floats) -> Floats:
        from scipy.special import boxcox

        rarities, start = self.rarities(values) * (values > 0), -np.log(self.rate)
        excesses = self.scales * boxcox(np.exp(np.clip(rarities - start, 0, 100)), self.xi)
        return np.asarray(self.thresholds * np.minimum(rarities / start, 1) + excesses)

    def restored(self, standardised: Floats) -> Floats:
        from scipy.special import inv_boxcox

        beyond = np.log(inv_boxcox(np.maximum(standardised - self.thresholds, 0) / self.scales, self.xi))
        rarities = -np.log(self.rate) * np.minimum(standardised / self.thresholds, 1) + beyond
        return replace(self, is_censored=False).from_rarities(rarities)
