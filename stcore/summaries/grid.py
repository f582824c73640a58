"""The cells of the χ grid: levels, distance bins and lags."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats, float_array, whole_number
from stcore._utils.errors import InputError
from stcore.data.design import Design

LEVELS = (0.90, 0.95, 0.99)
N_BINS = 8
LAGS = tuple(range(8))
MOST_CELLS = 1_000_000

Levels = float | Sequence[float]
Bins = int | Sequence[float]
Lags = int | Sequence[int]


def _rising(name: str, values: Any) -> Floats:
    array = np.atleast_1d(float_array(name, values))
    if array.ndim != 1 or not array.size or not np.isfinite(array).all() or (np.diff(array) <= 0).any():
        raise InputError(f"{name} must be finite numbers in rising order, not {values!r}.")
    return array


@dataclass(frozen=True)
class Grid:
    levels: tuple[float, ...]
    edges: tuple[float, ...]  # km
    lags: tuple[int, ...]

    @classmethod
    def checked(cls, design: Design, levels: Levels = LEVELS, bins: Bins = N_BINS, lags: Lags = LAGS) -> Grid:
        """`bins` is a number of equal bins up to half the largest distance, or their edges.

        `lags` is a sequence, or a number n for lags 0 to n - 1.
        """
        heights = _rising("levels", levels)
        if heights[0] <= 0 or heights[-1] >= 1:
            raise InputError(f"levels must lie strictly between 0 and 1, not {levels!r}.")
        if np.ndim(bins) == 0:
            n_bins = min(whole_number("bins", bins), MOST_CELLS + 1)
            edges = np.linspace(0, design.sites.distances.max() / 2, n_bins + 1)
        elif len(edges := _rising("The edges of the bins", bins)) < 2 or edges[0] < 0:
            raise InputError(f"bins must be a count, or at least two edges of 0 km or more, not {bins!r}.")
        if np.ndim(lags) == 0:
            lags = range(min(whole_number("lags", lags), MOST_CELLS))
        steps = _rising("lags", lags)
        if steps[0] < 0 or (steps % 1).any():
            raise InputError(f"lags must be whole numbers of at least 0, not {lags!r}.")
        if steps[-1] >= design.n_times:
            raise InputError(
                f"Lag {steps[-1]:.0f} is longer than a block of {design.n_times} time steps allows. "
                f"Use lags up to {design.n_times - 1}, or longer blocks."
            )
        if len(heights) * (len(edges) - 1) * (steps[-1] + 1) > MOST_CELLS:
            raise InputError(f"The χ grid may have {MOST_CELLS:,} cells. Use fewer levels, bins or lags.")
        return cls(tuple(heights.tolist()), tuple(edges.tolist()), tuple(int(step) for step in steps))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.levels), len(self.edges) - 1, len(self.lags)

    def bin_of(self, distances: Floats) -> NDArray[np.int32]:
        """Bins are closed on the left, and the last on both sides. -1 is too near, n_bins too far."""
        edges = np.array(self.edges) * (1 - 1e-12)  # on regular grids, distances fall right on edges
        edges[-1] = self.edges[-1] * (1 + 1e-12)
        return (np.searchsorted(edges, distances, side="right") - 1).astype(np.int32)

    def to_record(self) -> dict[str, Any]:
        return {name: list(values) for name, values in asdict(self).items()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], design: Design) -> Grid:
        edges = record["edges"]  # all 0 for a single site, which only a count of bins gives
        return cls.checked(design, record["levels"], edges if any(edges) else len(edges) - 1, record["lags"])
