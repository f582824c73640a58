"""The rich summary, and how long a busy spell echoes: what the flexible model's slow part needs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats
from stcore.summaries.rich import RichSummary
from stcore_ext import _engine
from stcore_ext._inputs import Counting

WINDOWS_PER_BLOCK = 13  # weeks, in a season of days


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedSummary(RichSummary):
    name = "extended"

    @property
    def _window(self) -> int:
        return max(1, self.design.n_times // WINDOWS_PER_BLOCK)

    def _counting(self, bin_of: NDArray[np.int32], n_bins: int, **extras: Any) -> Counting:
        return super()._counting(bin_of, n_bins, window=self._window, **extras)

    @cached_property
    def _pairs_of_days(self) -> Floats:
        """Observed ones, in windows that lie 0, 1, ... windows apart."""
        n_blocks, n_times, _ = self.design.shape
        observed = self.design.observed
        seen = np.asarray(np.ones((n_blocks, n_times)) if observed is None else observed.any(axis=2))
        days = seen[:, : n_times - n_times % self._window].reshape(n_blocks, -1, self._window).sum(axis=2)
        return np.array(
            [(days[:, k:] * days[:, : max(days.shape[1] - k, 0)]).sum() for k in range(_engine.ECHOES)]
        )

    def _day_parts(self, days: Floats) -> dict[str, Floats]:
        usual, echoes = np.split(days, [-_engine.ECHOES], axis=2)
        independent = np.outer(
            np.square(len(self.design.sites) * (1 - np.array(self.grid.levels))), self._pairs_of_days
        )
        seen = self._pairs_of_days > 0
        return super()._day_parts(usual) | {
            "busy and quiet spells": np.sqrt(echoes[..., seen] / independent[:, seen])
        }


FEATURE_SETS = {each.name: each for each in (RichSummary, ExtendedSummary)}
