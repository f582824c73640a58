"""Building R and W from factors, recursions and embeddings, for the samplers outside the fused kernel."""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from stcore._checks import require_memory
from stcore.data.design import Design
from stcore.models.correlations import Correlation, Exponential
from stcore.models.model import Model
from stcore.simulation.embedding import Embedding
from stcore.simulation.frequencies import frequency_process
from stcore.simulation.gaussian import (
    Circle,
    GaussianProcess,
    Recursion,
    Space,
    SpaceFactor,
    Time,
    TimeFactor,
)
from stcore.simulation.lattice import Lattice
from stcore.simulation.noise import R, W
from stcore.simulation.plans import MixturePlan
from stcore.simulation.torus import NoEmbedding, find_torus

LONGEST_TIME_FACTOR = 4096  # time steps
_SHORTEST_CIRCLE = 600  # below this a factor in time is cheaper


def _in_time(correlation: Correlation, n_times: int, tolerance: float, dtype: np.dtype, circle: bool) -> Time:
    """AR(1) if the correlation is Markov, else the cheaper of a factor and a circle; or a `circle` anyway."""
    if not circle and isinstance(correlation, Exponential):
        return Recursion(n_times, float(correlation(1.0)))
    lattice = Lattice(correlation, (n_times,), (1.0,))
    if circle or n_times > LONGEST_TIME_FACTOR:
        return Circle.of(find_torus(lattice, tolerance), dtype)
    if n_times >= _SHORTEST_CIRCLE:
        with suppress(NoEmbedding):
            return Circle.of(find_torus(lattice, tolerance, most_cells=2.5 * n_times), dtype)
    return TimeFactor.of(correlation, n_times, tolerance, dtype)


def mixture_plan(
    name: str,
    model: Model,
    values: Mapping[str, float],
    design: Design,
    tolerance: float,
    dtype: np.dtype,
    most_cells: float = math.inf,
) -> MixturePlan:
    """Set up the sampler `name`. It raises NoEmbedding if W's torus would exceed `most_cells`."""
    sites, n_times = design.sites, design.n_times
    shape, spacing = sites.shape or (), sites.spacing or ()

    def in_space(correlation: Correlation, tolerance: float, most_cells: float) -> Space:
        if name in ("recursion", "time-embedding"):
            return SpaceFactor.of(correlation, sites, tolerance, dtype)
        return Embedding.of(
            find_torus(Lattice(correlation, shape, spacing), tolerance, most_cells=most_cells), dtype
        )

    if name == "space-time-embedding":
        lattice = Lattice(model._gneiting(values), (n_times, *shape), spacing)
        w = GaussianProcess.on_torus(find_torus(lattice, tolerance, most_cells=most_cells), dtype)
    elif not model._separable:
        w = frequency_process(model._gneiting(values), sites, n_times, tolerance, dtype)
    else:
        time = _in_time(
            model._time_correlation(values), n_times, tolerance / 3, dtype, name == "time-embedding"
        )
        space = in_space(
            model._space_correlation(values), (tolerance - time.error) / (1 + time.error), most_cells
        )
        w = GaussianProcess(space, time, n_times, dtype)

    if model.r_over == "space":
        space = in_space(
            model._r_correlation(values), tolerance, most_cells * (n_times if model._separable else 1)
        )
        r = GaussianProcess(space, Recursion(1, 0.0), 1, dtype)
    else:
        time = _in_time(model._r_correlation(values), n_times, tolerance, dtype, False)
        r = GaussianProcess(SpaceFactor(np.ones((1, 1, 1), dtype)), time, n_times, dtype)

    nu_r, nu_w = model._degrees(values)
    plan = MixturePlan(name, design, values["delta"], {R: float(nu_r), W: float(nu_w)}, r, w)
    require_memory(
        plan.choice.memory,
        f"Drawing a block of {n_times:,} times at {len(sites):,} sites",
        "Use shorter blocks, fewer sites, float32, or the exponential correlation in time.",
    )
    return plan
