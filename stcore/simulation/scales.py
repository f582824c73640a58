"""From the log scale of X to the scale that a user asks for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stcore._checks import Floats
from stcore._errors import InputError
from stcore.data.sites import Sites
from stcore.models import hypoexp
from stcore.models.margins import Margins
from stcore.simulation.lattice import slabs
from stcore.simulation.noise import Array

SCALES = ("log", "uniform", "pareto")


@dataclass(frozen=True, eq=False)
class DataScale:
    """Margins at the simulated sites."""

    thresholds: Floats
    scales: Floats
    standard: Margins  # the same tail with threshold 0 and scale 1
    cut: float  # the threshold on the log scale

    def convert(self, rows: Array, delta: float) -> None:
        above = np.flatnonzero(rows > self.cut)
        site = above % rows.shape[1]
        excesses = self.standard.from_survival(hypoexp.sf(rows.ravel()[above], delta))
        # Rounded up to float32, a censored value would pass for an exceedance.
        floor = self.thresholds.astype(rows.dtype)
        rows[...] = np.where(floor > self.thresholds, np.nextafter(floor, -np.inf), floor)
        rows.ravel()[above] = self.thresholds[site] + self.scales[site] * excesses


@dataclass(frozen=True, eq=False)
class Scale:
    margins: str | DataScale
    delta: float

    @classmethod
    def checked(cls, margins: str | Margins, delta: float, sites: Sites) -> Scale:
        if isinstance(margins, Margins):
            standard = Margins.constant(0, 1, margins.xi, margins.level)
            cut = hypoexp.isf(1 - margins.level, delta)
            return cls(DataScale(margins.thresholds(sites), margins.scales(sites), standard, cut), delta)
        if not isinstance(margins, str) or margins not in SCALES:
            raise InputError(
                f"margins must be 'log', 'uniform', 'pareto' or a stcore.Margins, not {margins!r}."
            )
        return cls(margins, delta)

    def convert(self, values: Array) -> None:
        """In place, for contiguous `values` (..., sites)."""
        if self.margins == "log":
            return
        table = values.reshape(-1, values.shape[-1])
        for rows in (table[part] for part in slabs(*table.shape)):
            if isinstance(self.margins, DataScale):
                self.margins.convert(rows, self.delta)
            elif self.margins == "uniform":
                np.minimum(hypoexp.cdf(rows, self.delta), 1 - np.finfo(rows.dtype).epsneg, out=rows)
            else:
                np.exp(-hypoexp.logsf(rows, self.delta), out=rows)
