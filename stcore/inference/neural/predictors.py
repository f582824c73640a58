"""Trained networks, with what their held-out simulations showed. Estimates are on the unit scale."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np

from stcore._utils.arguments import Floats
from stcore._utils.files import prefixed, under
from stcore._utils.parallel import one_blas_thread
from stcore._utils.run import Run
from stcore.inference.neural.networks import Arrays, ChiCNN, MixtureDensity
from stcore.inference.neural.optimiser import (
    MOST_CALIBRATION,
    TrainingRows,
    one_torch_thread,
    train_cnn,
    train_mixtures,
)
from stcore.inference.posterior import KNOTS, Posterior
from stcore.inference.reduction import Singles
from stcore.inference.truncated_prior import Whitening


@dataclass(frozen=True)
class PaperNetwork:
    """A CNN on the χ grids, with the true and estimated parameters of its validation set."""

    cnn: ChiCNN
    truths: Singles
    estimates: Singles

    @classmethod
    def learned(cls, rows: TrainingRows, run: Run) -> PaperNetwork:
        cnn, (grids, truths) = train_cnn(rows, run), rows.held
        return cls(cnn, truths, cls(cnn, truths, truths).estimate(grids).astype(np.float32))

    def estimate(self, grids: Singles) -> Floats:
        with one_torch_thread():
            return self.cnn.estimates(grids)

    def error_spread(self, unit: Floats) -> Floats:
        """(d,) the width of the central 90 % of the errors made on estimates like this one."""
        nearest = np.argsort(np.square(self.estimates - unit).sum(axis=1))[: max(20, len(self.truths) // 40)]
        return np.ptp(np.quantile((self.truths - self.estimates)[nearest], [0.05, 0.95], axis=0), axis=0)

    def to_arrays(self) -> Arrays:
        return {**prefixed("cnn", self.cnn.arrays()), "truths": self.truths, "estimates": self.estimates}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> PaperNetwork:
        return cls(ChiCNN(under("cnn", arrays)), arrays["truths"], arrays["estimates"])


@dataclass(frozen=True)
class PosteriorNetwork:
    """An ensemble of mixture density networks on the reduced features."""

    ensemble: MixtureDensity
    frame: Whitening  # of their outputs
    calibration: Floats

    @classmethod
    def learned(cls, rows: TrainingRows, run: Run) -> PosteriorNetwork:
        with one_blas_thread():
            frame = Whitening.of(np.array(rows.targets[:MOST_CALIBRATION]))
        ensemble, (reduced, probits) = train_mixtures(rows, frame, run), rows.held
        raw = cls(ensemble, frame, np.tile(KNOTS, (probits.shape[1], 1)))
        return cls(ensemble, frame, raw.posterior(reduced).calibration_from(probits.astype(float)))

    def posterior(self, reduced: Singles) -> Posterior:
        with one_torch_thread(), one_blas_thread():
            weights, means, roots = self.ensemble.mixtures(reduced)
            means, roots = self.frame.mean + means @ self.frame.root.T, self.frame.root @ roots
        return Posterior(weights, means, roots, self.calibration)

    def to_arrays(self) -> Arrays:
        arrays = {"calibration": self.calibration, **prefixed("frame", asdict(self.frame))}
        for i, member in enumerate(self.ensemble.members()):
            arrays |= prefixed(f"member{i}", member)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> PosteriorNetwork:
        names = sorted({name.split(".")[0] for name in arrays if name.startswith("member")})
        d = len(arrays["calibration"])
        unchanged = {"mean": np.zeros(d), "root": np.eye(d)}  # version 1 has no frame
        frame = Whitening(**under("frame", arrays) or unchanged)
        return cls(MixtureDensity.of([under(name, arrays) for name in names]), frame, arrays["calibration"])
