"""The part of the prior that an estimator learns from, once rounds of simulation have found the posterior.

Cutting off what the posterior does not reach leaves it as it is, so a network that is trained and
calibrated inside needs no correction.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Array, Floats
from stcore_ext._engine import within

_BATCH = 1 << 15


@dataclass(frozen=True, eq=False)
class TruncatedPrior:
    """The parameters at which each of some polynomial maps has a length of at most 1.

    A map gives the gap between the expected summaries and the record's, so the focus follows curved ridges.
    """

    maps: tuple[Floats, ...] = ()  # each (outputs, monomials)

    def holds(self, unit: Array) -> NDArray[np.intp]:
        """The rows that lie inside."""
        rows = np.arange(len(unit))
        for each in reversed(self.maps):  # the latest cuts off the most
            is_inside = within(np.ascontiguousarray(unit), each)
            rows, unit = rows[is_inside], unit[is_inside]
        return rows

    def widened(self, factor: float) -> TruncatedPrior:
        return TruncatedPrior(tuple(each / factor for each in self.maps))

    def draws(self, size: int, d: int, rng: np.random.Generator) -> tuple[Floats, float]:
        """(size, d) on the prior's unit scale, and the share of the prior that lies inside."""
        kept, n_kept = [], 0
        while n_kept < size:
            unit = rng.random((_BATCH, d), np.float32)
            kept.append(unit[self.holds(unit)])
            n_kept += len(kept[-1])
        return np.concatenate(kept)[:size].astype(float) + 2.0**-25, n_kept / (len(kept) * _BATCH)


@dataclass(frozen=True, eq=False)
class Whitening:
    """Coordinates in which some draws have mean 0 and unit covariance, which is where networks learn best."""

    mean: Floats
    root: Floats

    @classmethod
    def of(cls, draws: Array) -> Whitening:
        return cls(draws.mean(axis=0, dtype=float), np.linalg.cholesky(np.atleast_2d(np.cov(draws.T))))

    def whitened(self, draws: Array) -> Array:
        return ((draws - self.mean) @ np.linalg.inv(self.root).T).astype(draws.dtype)
