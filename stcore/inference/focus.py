"""The part of the prior that an estimator learns from, once rounds of simulation have found the posterior.

Cutting off what the posterior does not reach leaves it as it is, so a network that is trained and
calibrated inside needs no correction.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats

_BATCH = 1 << 15
_MOST_BATCHES = 4000


@dataclass(frozen=True, eq=False)
class Focus:
    """The ellipsoid centre + root · u with |u| ≤ 1, on the scale where the prior is standard normal."""

    centre: Floats
    root: Floats

    def widened(self, factor: float) -> Focus:
        return Focus(self.centre, factor * self.root)

    def draws(self, size: int, rng: np.random.Generator) -> Floats:
        """(size, parameters) on the prior's unit scale.

        Proposals come from the prior times a bell around the centre, and rejection takes the bell out again.
        """
        from scipy.special import ndtr

        d, inverse = len(self.centre), np.linalg.inv(self.root)
        sharpness = 1 + np.sum(1 / (1 + np.linalg.svdvals(self.root) ** 2 / (d + 2)))  # about its narrow axes
        bell = sharpness * inverse.T @ inverse
        covariance = np.linalg.inv(np.eye(d) + bell)
        mean, root, kept = covariance @ bell @ self.centre, np.linalg.cholesky(covariance), []
        for _ in range(_MOST_BATCHES + size // 10):
            z = mean + rng.standard_normal((_BATCH, d)) @ root.T
            square = np.square((z - self.centre) @ inverse.T).sum(axis=1)
            kept.append(z[(square <= 1) & (rng.exponential(size=_BATCH) > sharpness * (1 - square) / 2)])
            if sum(map(len, kept)) >= size:
                return ndtr(np.concatenate(kept)[:size].clip(-7, 7))
        raise RuntimeError("The rounds of simulation ended outside the prior. Widen it, or try another seed.")


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates in which some draws have mean 0 and unit covariance, which is where networks learn best."""

    mean: Floats
    root: Floats

    @classmethod
    def of(cls, draws: NDArray[Any]) -> Frame:
        return cls(draws.mean(axis=0, dtype=float), np.linalg.cholesky(np.atleast_2d(np.cov(draws.T))))

    def whitened(self, draws: NDArray[Any]) -> NDArray[Any]:
        return ((draws - self.mean) @ np.linalg.inv(self.root).T).astype(draws.dtype)
