"""The two recipes: what each trains, and how it turns features into estimates on the prior's unit scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._checks import Floats
from stcore.inference import descent, networks
from stcore.inference.networks import Arrays
from stcore.inference.posterior import KNOTS, Posterior
from stcore.inference.reduction import Singles
from stcore.simulation.parallel import one_blas_thread


def prefixed(prefix: str, arrays: Arrays) -> dict[str, NDArray[Any]]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> dict[str, NDArray[Any]]:
    return {name.removeprefix(f"{prefix}."): a for name, a in arrays.items() if name.startswith(f"{prefix}.")}


@dataclass(frozen=True)
class PaperNetwork:
    """A CNN on the χ grids, with the true and estimated parameters of its validation set."""

    weights: Arrays
    truths: Singles
    estimates: Singles

    @classmethod
    def validated(cls, weights: Arrays, grids: Singles, truths: Singles) -> PaperNetwork:
        return cls(weights, truths, cls(weights, truths, truths).estimate(grids).astype(np.float32))

    def estimate(self, grids: Singles) -> Floats:
        with descent.one_torch_thread():
            return networks.cnn_estimates(self.weights, grids)

    def error_spread(self, unit: Floats) -> Floats:
        """(d,) the width of the central 90 % of the errors made on estimates like this one."""
        nearest = np.argsort(np.square(self.estimates - unit).sum(axis=1))[: max(20, len(self.truths) // 40)]
        return np.ptp(np.quantile((self.truths - self.estimates)[nearest], [0.05, 0.95], axis=0), axis=0)

    def to_arrays(self) -> Arrays:
        return {**prefixed("cnn", self.weights), "truths": self.truths, "estimates": self.estimates}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> PaperNetwork:
        return cls(under("cnn", arrays), arrays["truths"], arrays["estimates"])


@dataclass(frozen=True)
class PosteriorNetwork:
    """An ensemble of mixture density networks on the reduced features."""

    members: list[Arrays]
    calibration: Floats

    @classmethod
    def calibrated(cls, members: list[Arrays], reduced: Singles, probits: Singles) -> PosteriorNetwork:
        raw = cls(members, np.tile(KNOTS, (probits.shape[1], 1)))
        return cls(members, raw.posterior(reduced).calibration_from(probits.astype(float)))

    def posterior(self, reduced: Singles) -> Posterior:
        with descent.one_torch_thread(), one_blas_thread():
            parts = networks.mixture_posteriors(self.members, reduced, len(self.calibration))
        return Posterior(*parts, self.calibration)

    def estimate(self, reduced: Singles) -> Floats:
        return self.posterior(reduced).quantile(0.5)

    def to_arrays(self) -> Arrays:
        arrays = {"calibration": self.calibration}
        for i, member in enumerate(self.members):
            arrays |= prefixed(f"member{i}", member)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> PosteriorNetwork:
        names = sorted({name.split(".")[0] for name in arrays if name.startswith("member")})
        return cls([under(name, arrays) for name in names], arrays["calibration"])


NETWORKS: Mapping[str, Any] = {"default": PosteriorNetwork, "paper": PaperNetwork}
