"""A model that is no scale mixture, for the tests of `Model.custom`."""

import numpy as np
from scipy.special import log_ndtr

PRIOR = {"reach": (1, 100, "log"), "memory": (0, 0.9)}
TRUTH = {"reach": 15.0, "memory": 0.5}
CLASSES = {"space": "AI", "time": "AD", "space_time": "AI"}


def simulator(rng, params, design):
    """X(t) = max(a X(t − 1), (1 − a) Z(t)), with unit Fréchet margins. χ at lag k tends to a^k."""
    factor = np.linalg.cholesky(np.exp(-design.sites.distances / params["reach"]))
    x, memory = -1 / log_ndtr(rng.standard_normal(design.shape) @ factor.T), params["memory"]
    for t in range(1, design.n_times):
        x[:, t] = np.maximum(memory * x[:, t - 1], (1 - memory) * x[:, t])
    return x
