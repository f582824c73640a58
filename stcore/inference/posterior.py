"""Posteriors as Gaussian mixtures on the probit scale of the prior, where the prior is standard normal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from stcore._utils.arguments import Floats

KNOTS = ndtri([0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99])
EDGE = 7.0  # a probit that is still strictly inside the prior in double precision


def probit(unit: Any) -> Floats:
    return np.clip(ndtri(unit), -EDGE, EDGE)


def _along_knots(x: Floats, start: Floats, end: Floats) -> Floats:
    """A piecewise linear map for each parameter (the last axis), of slope 1 beyond its knots."""
    return x + np.stack(
        [np.interp(x[..., i], start[i], end[i] - start[i]) for i in range(len(start))], axis=-1
    )


@dataclass(frozen=True)
class Posterior:
    """For n data sets: weights (n, C), means (n, C, d), and square roots (n, C, d, d) of the covariances.

    `calibration` (d, knots) holds the mixture's own probit levels that proved to be the true levels
    `KNOTS` on held-out simulations. Quantiles, probabilities and draws all go through it.
    """

    weights: Floats
    means: Floats
    roots: Floats
    calibration: Floats

    @cached_property
    def _spreads(self) -> Floats:
        return np.sqrt(np.square(self.roots).sum(axis=3))

    @property
    def deviations(self) -> Floats:
        """(n, d): each probit's standard deviation, before calibration."""
        mean = np.sum(self.weights[..., None] * self.means, axis=1, keepdims=True)
        return np.sqrt(
            np.sum(self.weights[..., None] * (self._spreads**2 + (self.means - mean) ** 2), axis=1)
        )

    @property
    def _knots(self) -> Floats:
        return np.broadcast_to(KNOTS, self.calibration.shape)

    def _own_level(self, z: Floats) -> Floats:
        """The probit of the mixture's marginal distribution functions at z (n or more, d)."""
        shares = self.weights[..., None] * ndtr((z[:, None] - self.means) / self._spreads)
        return probit(np.minimum(shares.sum(axis=1), 1))

    def _at_own_level(self, level: Floats) -> Floats:
        low = np.full(np.broadcast_shapes(level.shape, self.means[:, 0].shape), -EDGE)
        for step in EDGE / 2.0 ** np.arange(26):
            low += step * (self._own_level(low + step) < level)
        return ndtr(low)

    def quantile(self, probability: float) -> Floats:
        """(n, d) on the prior's unit scale."""
        level = np.full((1, len(self.calibration)), probit(probability))
        return self._at_own_level(_along_knots(level, self._knots, self.calibration))

    def cdf(self, unit: Floats) -> Floats:
        """(n, d): the probability that each parameter is below `unit` (n or 1, d)."""
        inside = ndtr(_along_knots(self._own_level(probit(unit)), self.calibration, self._knots))
        return np.where(unit <= 0, 0, np.where(unit >= 1, 1, inside))

    def draws(self, size: int, rng: np.random.Generator) -> Floats:
        """(size, d) joint draws on the unit scale, for a posterior of one data set."""
        chosen = rng.choice(self.weights.shape[1], size, p=self.weights[0] / self.weights[0].sum())
        noise = rng.standard_normal((size, self.means.shape[2], 1))
        z = self.means[0, chosen] + (self.roots[0, chosen] @ noise)[..., 0]
        levels = _along_knots(self._own_level(z), self._knots, self.calibration)
        return np.concatenate([self._at_own_level(part) for part in np.array_split(levels, -(-size // 4096))])

    def calibration_from(self, probits: Floats) -> Floats:
        """The calibration that makes the levels right on these simulations, given their true parameters."""
        found = np.quantile(self._own_level(probits), ndtr(KNOTS), axis=0).T
        return found + 1e-6 * np.arange(len(KNOTS))  # strictly rising
