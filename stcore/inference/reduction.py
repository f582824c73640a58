"""A linear map from hundreds of features to the few dozen that carry the parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Array, Floats
from stcore.summaries.rich import RichSummary

RIDGE = 1e-3
LEAST_SPREAD = 0.01  # a feature that hardly varies in simulation must not blow up on real data
N_NUISANCE = 8
NOISY_SHARE, NOISE_RANGE = 0.2, (0.03, 1.0)

Singles = NDArray[np.float32]


def batches(rows: Array, most: int) -> list[Array]:
    return np.array_split(rows, -(-len(rows) // most))


def _polynomials(unit: Floats) -> Singles:
    """An orthonormal basis of smooth functions of the parameters: products of Legendre polynomials."""
    n_parameters = unit.shape[1]
    legendre = np.polynomial.legendre.legvander(2 * unit.T - 1, 6).astype(np.float32)
    most_degree = {1: 6, 2: 6, 3: 4} if n_parameters <= 6 else {1: 6, 2: 3}
    columns = [
        np.prod(legendre[axes, :, degrees], axis=0)
        for size, most in most_degree.items()
        for axes in combinations(range(n_parameters), size)
        for degrees in product(range(1, most + 1), repeat=size)
        if sum(degrees) <= most
    ]
    basis = np.column_stack(columns[: len(unit) // 4])
    basis = basis - basis.mean(axis=0, dtype=float)
    variances, axes = np.linalg.eigh(basis.T @ basis)
    return (basis @ (axes / np.sqrt(np.maximum(variances, 1e-12 * variances[-1])))).astype(np.float32)


def feature_spreads(features: Array, summary: RichSummary, errors: Mapping[str, float]) -> Floats:
    """What to divide the features by. They may be only the first of the summary's.

    A feature counts for less if the model is known to miss its group by `errors`: a ridge stands for
    noise in the features, and that error is added to it.
    """
    spread, missed = features.std(axis=0, dtype=float), np.zeros(features.shape[1])
    least = np.full(len(spread), LEAST_SPREAD)
    own = summary.groups.get("own statistic", slice(0))  # in a user's own units
    least[own] = spread[own] == 0
    for name, error in errors.items():
        missed[summary.groups[name]] = error
    return np.sqrt(np.maximum(spread, least) ** 2 + missed**2 / RIDGE)


@dataclass(frozen=True)
class Reduction:
    """Canonical correlates of the parameters, then the main directions of what is left.

    Principal components alone would drop the small, precise contrasts that identify the ranges.
    Each output has variance 1 under the prior.
    """

    centre: Singles
    matrix: Singles
    noise_root: Singles  # turns white noise in the standardised features into noise in the outputs

    @classmethod
    def fitted(cls, features: Array, unit: Floats, spread: Floats) -> Reduction:
        """`unit` holds the parameters on [0, 1], and `spread` comes from `feature_spreads`."""
        from scipy.linalg import eigh

        centre = features.mean(axis=0, dtype=float)
        x = (features - centre.astype(np.float32)) / spread.astype(np.float32)
        covariance = (x.T @ x).astype(float) / len(x)
        ridged = covariance + max(RIDGE, 10 / len(x)) * np.eye(len(covariance))
        cross = (x.T @ _polynomials(unit)).astype(float) / np.sqrt(len(x))
        n_signal = min(8 + 4 * unit.shape[1], *cross.shape)
        signal = eigh(cross @ cross.T, ridged)[1][:, ::-1][:, :n_signal]
        rest = np.eye(len(covariance)) - signal @ (signal.T @ ridged)
        main = eigh(rest.T @ covariance @ rest)[1][:, ::-1][:, : min(N_NUISANCE, len(rest) - n_signal)]
        matrix = np.hstack([signal, rest @ main])
        matrix /= np.sqrt(np.maximum(np.sum(matrix * (covariance @ matrix), axis=0), 1e-2))
        parts: Any = centre, matrix / spread[:, None], np.linalg.qr(matrix, mode="r")
        return cls(*(part.astype(np.float32) for part in parts))

    def __call__(self, features: Array) -> Singles:
        return (features[:, : len(self.centre)].astype(np.float32) - self.centre) @ self.matrix

    def disturb(self, reduced: Singles, rng: np.random.Generator) -> None:
        """Add noise to the features behind some rows, each by its own amount.

        Real data never lie on the model's surface of summaries. Trained like this, a network learns
        which features to rely on near that surface, and widens its posterior there.
        """
        rows = np.flatnonzero(rng.random(len(reduced)) < NOISY_SHARE)
        least, most = np.log(NOISE_RANGE)
        size = np.exp(rng.uniform(least, most, (len(rows), 1)))
        reduced[rows] += size * (rng.standard_normal(reduced[rows].shape, np.float32) @ self.noise_root)
