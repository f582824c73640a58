"""The seed and the cores of one piece of work, which travel together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stcore._utils.parallel import worker_count
from stcore._utils.seeds import Key, Seed, child_seed, seed_sequence, stream_key


@dataclass(frozen=True)
class Run:
    seed: np.random.SeedSequence
    n_jobs: int | None = -1

    @classmethod
    def checked(cls, seed: Seed, n_jobs: int | None) -> Run:
        worker_count(n_jobs)
        return cls(seed_sequence(seed), n_jobs)

    def child(self, purpose: str, number: int = 0) -> Run:
        """The same cores, with independent random numbers."""
        return Run(child_seed(self.seed, purpose, number), self.n_jobs)

    @property
    def serial(self) -> Run:
        """For work inside a task."""
        return Run(self.seed, 1)

    @property
    def key(self) -> Key:
        return stream_key(self.seed)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)
