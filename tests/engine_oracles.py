"""Plain NumPy twins of the engine's kernels. They share no code with it."""

import math
from fractions import Fraction

import numpy as np
from scipy import special

from stcore import Sites

KEY = np.random.SeedSequence(7).generate_state(8)
W_NOISE, R_NOISE, W_DIVISOR, R_DIVISOR = range(4)


def scattered_sites(n_sites, seed=0):
    return Sites.from_xy(np.random.default_rng(seed).uniform(0, 50, (n_sites, 2)))


def rotate(x, count):
    return (x << np.uint32(count)) | (x >> np.uint32(32 - count))


def chacha(start, n_rounds):
    """The block function on (16, lanes) words."""
    x = start.copy()
    for turn in range(n_rounds):
        a, b, c, d = (4 * row + (np.arange(4) + row * (turn % 2)) % 4 for row in range(4))
        for p, q, r, count in ((a, b, d, 16), (c, d, b, 12), (a, b, d, 8), (c, d, b, 7)):
            x[p] += x[q]
            x[r] = rotate(x[r] ^ x[p], count)
    return x + start


def xoshiro(s0, s1, s2, s3):
    """The outputs of xoshiro128++, for arrays of states."""
    while True:
        yield rotate(s0 + s3, 7) + s0
        s0, s1, s2, s3 = s0 ^ s3 ^ s1, s1 ^ s2 ^ s0, s2 ^ s0 ^ (s1 << np.uint32(9)), rotate(s3 ^ s1, 11)


def stream(key, replicate, block, purpose):
    """Yields 16 words at a time."""
    counters = np.array([replicate, block], "<u8").view("<u4")
    words = np.concatenate([np.frombuffer(b"expand 32-byte k", "<u4"), key, counters])
    start = np.repeat(words[:, None], 16, axis=1)
    start[0] ^= np.arange(16, dtype=np.uint32)
    start[1] ^= purpose // 4
    return xoshiro(*chacha(start, 8).reshape(4, 4, 16)[purpose % 4])


def normals(count, key, replicate, block, purpose):
    words = stream(key, replicate, block, purpose)
    first, second = np.array([[next(words), next(words)] for _ in range(count // 32 + 1)]).swapaxes(0, 1)
    radius = np.sqrt(-2 * np.log((first // 2 * 512.0 + second % 512 + 0.5) / 2**40))
    angle = np.pi * ((second // 512 + 0.5) / 2**23 - 0.5)
    return np.hstack([radius * np.cos(angle) * (-1.0) ** (first % 2), radius * np.sin(angle)]).ravel()[:count]


def chi2(nu, key, replicate, block, purpose):
    """Marsaglia and Tsang's method for shape ν/2 + 1, scaled down to ν/2."""
    words = stream(key, replicate, block, purpose)

    def uniform():
        return (int(next(words)[0]) * 2**20 + int(next(words)[0]) // 2**12 + 0.5) / 2**52

    scale, d = 2 * uniform() ** (2 / nu), nu / 2 + 1 - 1 / 3
    while True:
        z = math.sqrt(-2 * math.log(uniform())) * math.cos(2 * math.pi * uniform())
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(uniform()) < z * z / 2 + d - d * v + d * math.log(v):
            return scale * d * v


def exponential(z, nu, *address):
    if np.isinf(nu):
        return -special.log_ndtr(-z)
    return -np.log(special.stdtr(nu, -z * np.sqrt(nu / chi2(nu, *address))))


def _factor(axis, row, length):
    if axis.ndim == 3:
        return axis[row % len(axis)]
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    factor = np.tril(axis[row] ** np.abs(lags))
    factor[:, 1:] *= np.sqrt(1 - axis[row] ** 2)
    return factor


def fields(process, shape, key, first_replicate=0, first_block=0):
    """What the engine's `simulate` should give, from the same streams."""
    _, n_times, n_sites = shape
    x = np.empty((len(process.delta), *shape))
    for row, block in np.ndindex(x.shape[:2]):
        address = key, first_replicate + row, first_block + block
        noise = normals(n_times * n_sites, *address, W_NOISE).reshape(n_times, n_sites)
        w = _factor(process.w_time, row, n_times) @ noise @ _factor(process.w_space, row, n_sites).T
        length = n_sites if process.r_over_space else n_times
        r = _factor(process.r, row, length) @ normals(length, *address, R_NOISE)
        w = exponential(w, process.nu_w[row], *address, W_DIVISOR)
        r = exponential(r if process.r_over_space else r[:, None], process.nu_r[row], *address, R_DIVISOR)
        x[row, block] = process.delta[row] * r + (1 - process.delta[row]) * w
    return x


def chances(x, level, strict=False):
    """That each value exceeds; and for each site, the covariance of two of its days tied at the threshold."""
    chance, covariance = np.zeros(x.shape), np.zeros(x.shape[2])
    for site, series in enumerate(np.moveaxis(x, 2, 0)):
        ranked = np.sort(series[~np.isnan(series)])
        if not ranked.size:
            continue
        below = math.floor(Fraction(str(level)) * (ranked.size - 1))  # the quantile is at or just over this
        above, tied = series > ranked[below], series == ranked[below]
        lucky = 0 if strict else ranked.size - 1 - below - above.sum()
        chance[..., site] = above + tied * lucky / tied.sum()
        if lucky:
            covariance[site] = lucky / tied.sum() * ((lucky - 1) / (tied.sum() - 1) - lucky / tied.sum())
    return chance, covariance


def lagged_products(x, lag):
    return np.einsum("bti,btj->ij", x[:, : x.shape[1] - lag], x[:, lag:], dtype=float)


def joint_exceedances(x, level, lag, strict=False):
    """(sites, sites): the expected number of days on which i exceeds, and j does `lag` steps later."""
    chance, covariance = chances(x, level, strict)
    joint = lagged_products(chance, lag)
    if lag == 0:
        np.fill_diagonal(joint, chance.sum(axis=(0, 1)))
        return joint
    return joint + np.diag(covariance * np.diag(lagged_products((chance > 0) & (chance < 1), lag)))


def chi(x, distances, levels, edges, lags, strict=False):
    grid = np.full((len(levels), len(edges) - 1, len(lags)), np.nan)
    for k, lag in enumerate(lags):
        days = lagged_products(~np.isnan(x), lag)
        joint = np.array([joint_exceedances(x, level, lag, strict) for level in levels])
        for b in range(len(edges) - 1):
            near_enough = distances <= edges[-1] if b == len(edges) - 2 else distances < edges[b + 1]
            pairs = (distances >= edges[b]) & near_enough
            np.fill_diagonal(pairs, lag > 0 and edges[0] == 0 and b == 0)
            if total := days[pairs].sum():
                grid[:, b, k] = joint[:, pairs].sum(axis=1) / (total * (1 - np.array(levels)))
    return grid


def day_statistics(exceeds, observed, classes, n_coarse):
    """The kernel's `days` (levels, features) for exceedances (levels, blocks, times, sites)."""
    fine_of, coarse_of = classes.astype(int)
    n_sites, n_seen = observed.shape[2], observed.sum(axis=2)
    seen = n_seen > 0
    extents = (2 * exceeds.sum(axis=3) * n_sites + n_seen) // np.maximum(2 * n_seen, 1)  # halves round up
    coarse = coarse_of[extents]

    def table(first, second, where):
        return np.bincount((first * n_coarse + second)[where], minlength=n_coarse**2)

    return np.array(
        [
            [
                *np.bincount(fine_of[extent[seen]], minlength=fine_of.max() + 1),
                *table(coarse[level, :, :-1], coarse[level, :, 1:], seen[:, :-1] & seen[:, 1:]),
                *table(coarse[max(level - 1, 0)], coarse[level], seen),
                *extent.sum(axis=1),
                *(extent**2).sum(axis=1),
            ]
            for level, extent in enumerate(extents)
        ]
    )
