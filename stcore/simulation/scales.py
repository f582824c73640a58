"""From a model's own scale to the one that a user asks for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore._utils.errors import InputError
from stcore.data.design import Design
from stcore.data.sites import Sites
from stcore.gaussian.circulant.lattice import slabs
from stcore.margins.margins import Margins
from stcore.models.parameters import Values
from stcore.models.simulator import Law
from stcore.models.structure import Structure

SCALES = ("log", "uniform", "pareto")


@dataclass(frozen=True, eq=False)
class Scale:
    """This one leaves values as they are: for a scale mixture, on the log scale."""

    def convert(self, values: Array) -> None:
        """In place, for contiguous `values` (..., sites)."""
        table = values.reshape(-1, values.shape[-1])
        for part in slabs(*table.shape):
            self._convert_rows(table[part], np.arange(table.shape[1]))

    def _convert_rows(self, rows: Array, site: Array) -> None:
        pass


@dataclass(frozen=True, eq=False)
class StandardScale(Scale):
    name: str
    law: Law

    def _convert_rows(self, rows: Array, site: Array) -> None:
        if self.name == "uniform":
            np.minimum(self.law.cdf(rows, site), 1 - np.finfo(rows.dtype).epsneg, out=rows)
        else:
            np.exp(-self.law.logsf(rows, site), out=rows)


@dataclass(frozen=True, eq=False)
class DataScale(Scale):
    """Margins at the simulated sites. Values under a threshold become the threshold."""

    law: Law
    thresholds: Floats
    scales: Floats
    standard: Margins  # the same tail with threshold 0 and scale 1

    @classmethod
    def of(cls, law: Law, margins: Margins, sites: Sites) -> DataScale:
        standard = Margins.constant(0, 1, margins.xi, margins.level)
        return cls(law, margins.thresholds(sites), margins.scales(sites), standard)

    @cached_property
    def _cuts(self) -> Floats:
        return self.law.isf(np.array(1 - self.standard.level), np.arange(len(self.thresholds)))

    def _convert_rows(self, rows: Array, site: Array) -> None:
        above = np.flatnonzero(rows > self._cuts)
        site = above % rows.shape[1]
        excesses = self.standard.from_survival(self.law.sf(rows.ravel()[above], site))
        # Rounded up to float32, a censored value would pass for an exceedance.
        floor = self.thresholds.astype(rows.dtype)
        rows[...] = np.where(floor > self.thresholds, np.nextafter(floor, -np.inf), floor)
        rows.ravel()[above] = self.thresholds[site] + self.scales[site] * excesses


def checked_scale(margins: str | Margins, structure: Structure, values: Values, design: Design) -> Scale:
    if isinstance(margins, Margins):
        return DataScale.of(structure.law(values, design), margins, design.sites)
    if not isinstance(margins, str) or margins not in SCALES:
        raise InputError(f"margins must be 'log', 'uniform', 'pareto' or a stcore.Margins, not {margins!r}.")
    return Scale() if margins == "log" else StandardScale(margins, structure.law(values, design))
