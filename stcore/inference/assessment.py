"""How well an estimator recovers known parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from stcore.models.parameters import Range

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """What `Estimator.assess` found. It prints as its `table`.

    Attributes
    ----------
    truth, estimates, lower, upper : DataFrame
        A row for each simulated data set.
    level : float
        Of the intervals.
    """

    truth: pd.DataFrame
    estimates: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    level: float
    _ranges: Mapping[str, Range]
    _symbols: Mapping[str, str]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter: bias, mae and coverage, and the standard errors of the last two."""
        import pandas as pd

        errors, truth = self.estimates - self.truth, self.truth.loc[self.lower.index]
        covered = (self.lower <= truth) & (truth <= self.upper)
        return pd.DataFrame(
            {
                "bias": errors.mean(),
                "mae": errors.abs().mean(),
                "mae_se": errors.abs().sem(),
                "coverage": covered.mean(),
                "coverage_se": covered.astype(float).sem(),
            }
        )

    def __repr__(self) -> str:
        head = f"{len(self.truth):,} fresh simulations, {100 * self.level:g} % intervals"
        return f"{head}\n{self.table.to_string(float_format='{:.4f}'.format)}"

    def plot(self, axes: Any = None) -> Any:
        """Estimate against truth, on one matplotlib axes for each parameter. Returns the axes."""
        if axes is None:
            import matplotlib.pyplot as plt

            n = len(self._ranges)
            axes = plt.subplots(1, n, figsize=(3 * n, 3.2), layout="constrained", squeeze=False)[1][0]
        for ax, (name, (low, high, *log)) in zip(np.ravel(axes), self._ranges.items(), strict=True):
            ax.scatter(self.truth[name], self.estimates[name], s=5, alpha=0.35, linewidths=0, color="#0072B2")
            ax.plot([low, high], [low, high], color="black", linewidth=0.8)
            row, symbol, scale = self.table.loc[name], self._symbols[name], "log" if log else "linear"
            ax.set(xscale=scale, yscale=scale, xlabel=f"true {symbol}", ylabel=f"estimated {symbol}")
            ax.set_title(f"MAE {row.mae:.3g}, coverage {row.coverage:.0%}", fontsize=10)
        return axes
