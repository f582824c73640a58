"""The hypo-exponential quantile, the GPD fit and the thresholds."""

import math
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import genpareto

import stcore

DELTA = 0.631
UNIFORM = np.random.default_rng(0).random(10**6)


def newton_ppf(u, delta, steps):
    """Newton's steps on the cumulative hazard from the engine's own first guess, for 0 < δ < 1."""
    a = np.maximum(delta, 1 - delta)
    b = 1 - a
    c, target = (a - b) / b, -np.log1p(-u)
    q = np.sqrt(target * (2 * b / a)) + target * (b / a)
    t = target + np.log1p(q / (1 + c * q))
    for _ in range(steps):
        q = np.expm1(t * -c) * (-1 / c)
        t -= (t - np.log1p(q) - target) * (1 + q) / (q * (1 + c))
    return a * t


def brentq_ppf(u, delta):
    def gap(x, survival):
        return (delta * math.exp(-x / delta) - (1 - delta) * math.exp(-x / (1 - delta))) / (
            2 * delta - 1
        ) - survival

    return [brentq(gap, 0, 50, args=(1 - each,), xtol=1e-300, rtol=1e-12) for each in u.tolist()]


@pytest.mark.parametrize("shared", [True, False])
def test_quantiles_against_newton(race, shared):
    delta = DELTA if shared else np.random.default_rng(1).uniform(0.01, 0.99, UNIFORM.size)
    steps = 3 if shared else 4  # the fewest that reach 1e-12 on these values
    assert_allclose(newton_ppf(UNIFORM, delta, steps), stcore.hypoexp.ppf(UNIFORM, delta), rtol=1e-12)
    race(
        "hypo-exponential quantiles, 10⁶ values" + ("" if shared else ", each with its own δ"),
        lambda: stcore.hypoexp.ppf(UNIFORM, delta),
        lambda: newton_ppf(UNIFORM, delta, steps),
        at_least=5 if shared else 8,
        against="NumPy Newton",
    )


def test_quantiles_against_brentq(race):
    few = UNIFORM[:2000]
    assert_allclose(brentq_ppf(few, DELTA), stcore.hypoexp.ppf(few, DELTA), rtol=1e-10)
    race(
        "hypo-exponential quantiles, per value",
        lambda: stcore.hypoexp.ppf(UNIFORM, DELTA),
        lambda: brentq_ppf(few, DELTA),
        units=(UNIFORM.size, few.size),
        against="scipy.optimize.brentq",
    )


def test_gpd_fit(race):
    excesses = genpareto.rvs(0.1, scale=5, size=5520, random_state=0)
    assert stcore.fit_gpd(excesses).xi == pytest.approx(genpareto.fit(excesses, floc=0)[0], abs=1e-3)
    race(
        "GPD fit, 5,520 excesses",
        lambda: stcore.fit_gpd(excesses),
        lambda: genpareto.fit(excesses, floc=0),
        at_least=50,
        against="scipy.stats.genpareto.fit",
    )


def test_margins_of_a_large_network(record):
    rng = np.random.default_rng(0)
    values = (rng.gamma(0.3, size=(30, 214, 64)) * rng.uniform(5, 9, 64)).round(1)
    values[rng.random(values.shape) < 0.02] = np.nan
    data = stcore.Observations(values, stcore.Sites.from_xy(rng.uniform(0, 200, (64, 2))))
    start = time.perf_counter()
    stcore.fit_margins(data)
    seconds = time.perf_counter() - start
    record("margins, 400,000 values with gaps", f"{seconds:.2f} s", "< 1 s", seconds < 1)
