"""The yardstick: Models 1-4 and the χ grid as a skilled user would write them in NumPy."""

import numpy as np
from scipy.special import ndtr

LEVELS = np.array([0.90, 0.95, 0.99])
N_BINS = N_LAGS = 8


def ar1(noise, time_range):
    """Correlate `noise` (blocks, times, ...) in time, in place."""
    rho = np.exp(-1 / time_range)
    noise[:, 1:] *= np.sqrt(1 - rho * rho)
    for before, now in zip(noise.swapaxes(0, 1), noise.swapaxes(0, 1)[1:], strict=False):
        now += rho * before
    return noise


def log_survival(rng, z, cauchy):
    """In place, of z itself or of z over one |normal| for each block, which is Student-t with ν = 1."""
    if cauchy:
        np.arctan2(np.abs(rng.standard_normal((len(z), 1, 1))), z, out=z)
        z *= 1 / np.pi
    else:
        ndtr(np.negative(z, out=z), out=z)
    return np.log(z, out=z)


def simulate(rng, distances, number, shape, delta, phi, psi1, psi2):
    """One data set (blocks, times, sites) on the log scale."""
    n_blocks, n_times, n_sites = shape
    lower = np.linalg.cholesky(1 / (1 + np.square(distances / psi1)))
    w = (rng.standard_normal((n_blocks * n_times, n_sites)) @ lower.T).reshape(shape)
    x = log_survival(rng, ar1(w, psi2), number in (1, 4))
    x *= delta - 1
    x -= delta * log_survival(rng, ar1(rng.standard_normal((n_blocks, n_times, 1)), phi), number in (2, 4))
    return x


def bins_of(distances):
    """Flat; N_BINS marks the pairs beyond half the largest distance."""
    scaled = distances.ravel() / (distances.max() / 2)
    return np.where(scaled > 1, N_BINS, np.minimum(scaled * N_BINS, N_BINS - 1)).astype(np.intp)


def chi(x, bins):
    """The (levels, bins, lags) grid of complete data without ties, by float32 matrix products."""
    n_blocks, n_times, n_sites = x.shape
    n_days = n_blocks * n_times
    ranked = np.sort(x.reshape(n_days, n_sites).T.copy())  # NumPy's vectorised sort beats its partition
    cuts = ranked[:, (LEVELS * (n_days - 1)).astype(int)].T
    joint = np.empty((len(LEVELS), N_BINS, N_LAGS))
    for level, cut in enumerate(cuts):
        # With time as the first axis, every lag is one product of two views.
        rows = (x > cut).swapaxes(0, 1).astype(np.float32, order="C").reshape(n_days, n_sites)
        for lag in range(N_LAGS):
            products = rows[: n_days - lag * n_blocks].T @ rows[lag * n_blocks :]
            if lag == 0:
                np.fill_diagonal(products, 0)
            joint[level, :, lag] = np.bincount(bins, products.ravel(), N_BINS + 1)[:N_BINS]
    pairs = np.outer(np.bincount(bins, minlength=N_BINS + 1)[:N_BINS], np.ones(N_LAGS))
    pairs[0, 0] -= n_sites
    days = np.where(pairs > 0, pairs, np.nan) * n_blocks * (n_times - np.arange(N_LAGS))
    return joint / (days * (1 - LEVELS[:, None, None]))


def simulate_summaries(number, table, distances, shape, seed=0):
    """A χ grid for each row of `table`."""
    rng, bins = np.random.default_rng(seed), bins_of(distances)
    rows = (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))
    return np.array([chi(simulate(rng, distances, number, shape, **row), bins) for row in rows])
