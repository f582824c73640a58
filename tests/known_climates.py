"""Records whose margins are known, written with SciPy's laws and none of stcore's margins."""

import numpy as np
from made_fits import made_fit, scattered
from scipy.stats import genpareto, norm

import stcore

FLEXIBLE = stcore.Model.flexible()
WEATHER = {"delta": 0.45, "phi": 1.5, "psi1": 300.0, "psi2": 0.6, "power1": 1.0, "nugget": 0.02}
WEATHER |= {"shrink": 1.0, "vary": 1.2, "slow": 0.15, "tau": 12.0, "local": 0.5, "reach": 120.0}
DRY = 0.5


def rain_of(u, threshold=6.0, scale=5.0, xi=0.1):
    tail = threshold + genpareto.isf(np.minimum((1 - u) / 0.1, 1), xi, scale=scale)
    return np.where(u > 0.9, tail, threshold * (np.maximum(u - DRY, 0) / (0.9 - DRY)) ** 2)


def heat_of(u, threshold=27.0, scale=3.0, xi=-0.2):
    tail = threshold + genpareto.isf(np.minimum((1 - u) / 0.1, 1), xi, scale=scale)
    return np.where(u > 0.9, tail, threshold + 4 * (norm.ppf(u) - norm.ppf(0.9)))


def uniforms(design, seed):
    return stcore.simulate(FLEXIBLE, WEATHER, design, margins="uniform", seed=seed, n_jobs=1)


def observed(values, sites, units):
    years = range(1991, 1991 + len(values))
    dated = {"blocks": tuple(map(str, years)), "starts": tuple(f"{year}-03-01" for year in years)}
    return stcore.Observations(values, sites, units=units, **dated)


def moving_record(kind, design, seed):
    """The record, and the true (threshold, log scale) of its "trend" and its "cycle"."""
    n_blocks, n_times, n_sites = design.shape
    angle = (
        np.linspace(0, 2 * np.pi, n_times, endpoint=False)
        if n_times > 360
        else np.linspace(-0.5, 2.5, n_times)
    )
    wave = np.sin(angle) - np.sin(angle).mean()
    sizes = {"rain": ((0.008, 0.005), (0.3, 0.2)), "heat": ((0.05, 0.004), (3.0, -0.15))}[kind]
    truth = {"trend": np.array(sizes[0])[:, None], "cycle": np.outer(sizes[1], wave)}
    year = np.arange(n_blocks) - (n_blocks - 1) / 2
    shift, log_scale = (truth["trend"][:, None] * year[:, None] + truth["cycle"][:, None])[..., None]
    u, place = uniforms(design, seed), np.linspace(0.9, 1.1, n_sites)
    if kind == "rain":
        return observed(
            rain_of(u, 6 * place * np.exp(shift), 5 * np.exp(log_scale)), design.sites, "mm"
        ), truth
    return observed(heat_of(u, 27 * place + shift, 3 * np.exp(log_scale)), design.sites, "°C"), truth


def steady_fit(
    model=FLEXIBLE, params=WEATHER, shape=(30, 40, 5), *, law=rain_of, units="mm", draws=None, **options
):
    """A fit at known parameters, with margins that were fitted to a record of its own."""
    design = stcore.Design(scattered(shape[2], list("ABCDEFGHIJKLMNOPQRSTUVWXYZ"[: shape[2]])), *shape[:2])
    u = stcore.simulate(model, params, design, margins="uniform", seed=5)
    data = observed(law(u), design.sites, units)
    margins = stcore.fit_margins(data, **{"thresholds": "auto", "scale": "auto"} | options)
    return made_fit(design, model, params, margins=margins, data=data, draws=draws)


def series_of(fit, n_seasons, sites=None, seed=11):
    """Complete seasons by the plain public route."""
    design = stcore.Design(sites or fit.design.sites, n_seasons, fit.design.n_times)
    margins = fit.margins.in_climate()
    return stcore.simulate(fit.model, fit.estimates, design, margins=margins, censored=False, seed=seed)


def largest_totals(means, duration):
    """Of each season, by brute force."""
    return np.lib.stride_tricks.sliding_window_view(means, duration, axis=1).sum(axis=-1).max(axis=1)
