"""Simulated data sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stcore._checks import require_memory, whole_number
from stcore.data.design import Design
from stcore.models.model import Model, checked_model
from stcore.simulation.samplers import sampler_for_table
from stcore.simulation.seeds import Seed, stream_key


def simulate(
    model: Model,
    params: Mapping[str, float],
    design: Design,
    *,
    size: int | None = None,
    margins: Any = "log",
    dtype: DTypeLike = "float64",
    seed: Seed = None,
    n_jobs: int | None = -1,
) -> NDArray[Any]:
    """Simulate from a model."""
    count = 1 if size is None else whole_number("size", size, 0)
    columns = {name: np.full(count, value) for name, value in checked_model(model)._values(params).items()}
    require_memory(8.0 * count * np.prod(design.shape, dtype=float), "The result", "Simulate fewer.")
    out = np.empty((count, *design.shape), dtype)
    sampler_for_table(model, columns, design).fill(columns, stream_key(seed), out, 0)
    if design.observed is not None:
        out[:, ~design.observed] = np.nan
    return out[0] if size is None else out
