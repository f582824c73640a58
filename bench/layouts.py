"""Made-up networks of gauges, and their rain, for benchmarks and studies."""

import numpy as np

from stcore import Sites, hypoexp

ACROSS_KM = 68.0


def layout(n_sites=30) -> Sites:
    """Sites scattered over an ellipse, none crowding another, with the farthest two 68 km apart."""
    rng = np.random.default_rng(31)
    least_gap = 0.72 / np.sqrt(n_sites)
    xy = np.empty((0, 2))
    while len(xy) < n_sites:
        point = np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        point = np.array([point.real, 0.7 * point.imag])
        if np.all(np.hypot(*(xy - point).T) > least_gap):
            xy = np.vstack([xy, point])
    return Sites.from_xy(xy * ACROSS_KM / Sites.from_xy(xy).distances.max())


def as_rain(x, delta):
    """Millimetres like those of Dutch gauges in the top fifth, and 0 below it."""
    high = x > hypoexp.ppf(0.8, delta)
    mm = np.zeros(x.shape)
    mm[high] = 6 + 4.6 / 0.11 * ((hypoexp.sf(x[high], delta) / 0.1) ** -0.11 - 1)
    return mm
