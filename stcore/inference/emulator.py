"""The expected summaries as polynomials in the parameters, fitted to simulations."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore.inference.reduction import RIDGE

_N_COMPONENTS, _ROWS_PER_TERM, _MOST_TERMS, _LEAST_SIGNAL = 100, 3, 460, 0.5


def monomials(unit: Array, count: int) -> Array:
    """(count, rows): the first products of the parameters on [−1, 1], by rising degree."""
    x, terms = np.ascontiguousarray(2 * unit.T - 1), np.empty((count, len(unit)), unit.dtype)
    terms[0] = 1
    starts, end = [0] * len(x), 1  # within the last degree, where the terms begin that have no earlier factor
    while end < count:
        stop = end
        for axis, start in enumerate(starts):
            new = terms[end : end + stop - start]
            np.multiply(terms[start : start + len(new)], x[axis], out=new)
            starts[axis], end = end, end + stop - start
    return terms


def _n_terms(d: int, n_rows: int) -> int:
    """Of the highest whole degree that the rows support."""
    counts = [math.comb(d + degree, d) for degree in range(1, 6)]
    return max(count for count in counts if count <= max(min(n_rows / _ROWS_PER_TERM, _MOST_TERMS), d + 1))


def main_components(features: Array, spread: Floats) -> Floats:
    """(features, k). Real data upset these less than they do the finest contrasts."""
    from scipy.linalg import eigh

    centred = ((features - features.mean(axis=0)) / spread).astype(np.float32)
    return eigh(centred.T @ centred, driver="evd")[1][:, -_N_COMPONENTS:] / spread[:, None]


@dataclass(frozen=True, eq=False)
class Emulator:
    terms: Floats  # (rows, monomials)
    slopes: Floats  # (monomials, features)
    residuals: Floats  # as if each row had been left out

    @classmethod
    def of(cls, unit: Floats, features: Floats) -> Emulator:
        terms = monomials(unit, _n_terms(unit.shape[1], len(unit))).T
        ridge = 1e-6 + min((5.5 * terms.shape[1] / len(terms)) ** 4, 3)  # it matters only where rows are few
        solver = np.linalg.inv(terms.T @ terms + ridge * np.eye(terms.shape[1])) @ terms.T
        slopes, leverage = solver @ features, np.einsum("ij,ji->i", terms, solver)
        return cls(terms, slopes, (features - terms @ slopes) / (1 - leverage[:, None]))

    def directions(self, among: Floats, most: int) -> Floats:
        """(features, k): the blends of `among` that the parameters move most, against noise of variance 1."""
        from scipy.linalg import eigh

        parts = self.terms @ (self.slopes @ among), self.residuals @ among
        signal, noise = (np.atleast_2d(np.cov(part.T)) for part in parts)
        ratios, axes = eigh(signal, noise + RIDGE * np.eye(len(noise)))
        return among @ axes[:, -int(np.clip(np.sum(ratios > _LEAST_SIGNAL), 1, most)) :]
