"""What a network is trained on, and for how long."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stcore.inference.reduction import Reduction, Singles

MOST_CALIBRATION = 20_000


@dataclass(frozen=True)
class Schedule:
    n_simulations: int
    epochs: int
    device: str = "cpu"
    model_errors: Mapping[str, float] = field(default_factory=dict)  # by group of summaries


@dataclass(frozen=True)
class TrainingRows:
    """A network's inputs and targets. The last `n_held` are not learnt from."""

    inputs: Singles
    targets: Singles
    n_held: int
    reduction: Reduction

    @property
    def held(self) -> tuple[Singles, Singles]:
        size = min(self.n_held, MOST_CALIBRATION)
        return np.array(self.inputs[-size:]), np.array(self.targets[-size:])
