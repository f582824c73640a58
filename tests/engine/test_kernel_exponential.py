import mpmath
import numpy as np
import pytest

import stcore
from stcore_ext import _engine

SIZES = np.array([0, 1e-6, 1e-3, 0.05, 0.3, 0.6, 0.9, 1.3, 1.8, 2.5, 3.3, 4.2, 5.5, 7.5], np.float32)
Z = np.concatenate([-SIZES[:0:-1], SIZES]).astype(float)


def transformed(z, dtype, *law):
    values = np.array(z, dtype)
    _engine.to_exponential(values, *law)
    return values


def upper_tail(size, nu, log_divisor):
    if np.isinf(nu):
        return mpmath.ncdf(-size)
    nu, ratio = mpmath.mpf(nu), mpmath.mpf(size) ** 2 / mpmath.exp(log_divisor)
    if nu < 1000:
        return mpmath.betainc(nu / 2, 0.5, 0, 1 / (1 + ratio), regularized=True) / 2
    return (1 - mpmath.betainc(0.5, nu / 2, 0, ratio / (1 + ratio), regularized=True)) / 2


def exact(sizes, nu, log_divisor):
    """-log(survival) at -sizes reversed, and then at sizes; the first size is 0."""
    with mpmath.workdps(60):
        tails = [upper_tail(float(size), nu, log_divisor) for size in sizes]
        return np.array([-mpmath.log1p(-q) for q in tails[:0:-1]] + [-mpmath.log(q) for q in tails], float)


LAWS = [(np.inf, 0.0)]
LAWS += [(nu, np.log(nu)) for nu in (1e-12, 0.01, 0.1, 0.5, 1, 1.001, 2, 3, 7.5, 20, 36, 70, 150, 1e4, 1e12)]
LAWS += [(0.01, -90.0), (0.01, -3000.0), (0.5, -30.0), (1, -100.0), (1, -12.0), (1, 3.5), (4, -9.0), (4, 3.0)]


@pytest.mark.parametrize(("nu", "log_divisor"), LAWS)
def test_against_mpmath(nu, log_divisor):
    expected = exact(SIZES, nu, log_divisor)
    # Far below the median the value is a tail probability, whose logarithm carries the rounding error.
    scale = expected * np.maximum(1, -np.log(expected))
    for dtype, tolerance in ((np.float32, 2e-6), (np.float64, 2e-13)):
        error = np.abs(transformed(Z, dtype, nu, log_divisor) - expected)
        # Under a vanishing divisor the value leaps at z = 0, and the kernel takes the limit from below.
        assert np.max((error / (scale + 1e-30))[(Z != 0) | (log_divisor > -70)]) < tolerance


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("nu", [1, 3, np.inf])
def test_a_value_does_not_depend_on_its_place_in_the_array(dtype, nu):
    z = np.random.default_rng(0).standard_normal(3333)
    whole = transformed(z, dtype, nu, 0.2)
    for start, stop in ((0, 0), (5, 6), (1, 18), (7, 1700)):
        np.testing.assert_array_equal(transformed(z[start:stop], dtype, nu, 0.2), whole[start:stop])


@pytest.mark.parametrize("nu", [1e-12, 0.01, 1, 5, 1e15, np.inf])
def test_it_is_positive_finite_and_rising(nu):
    values = transformed(np.linspace(-12, 12, 4000), np.float64, nu, 0 if np.isinf(nu) else np.log(nu))
    assert np.all(np.isfinite(values) & (values > 0))
    assert np.all(np.diff(values) > -1e-13 * values[1:])


@pytest.mark.parametrize("name", ["ppf", "isf"])
def test_quantiles_in_vectors_match_those_one_by_one(name):
    """The latter are held to mpmath in tests/models/test_hypoexp.py."""
    rng, function = np.random.default_rng(0), getattr(stcore.hypoexp, name)
    chances = [
        *rng.random(300),
        *10 ** rng.uniform(-40, 0, 300),
        *1 - 10 ** rng.uniform(-17, 0, 300),
        0,
        1,
        2,
        np.nan,
    ]
    deltas = [
        *rng.random(500),
        *10 ** rng.uniform(-9, 0, 200),
        *0.5 + 10 ** rng.uniform(-17, -1, 201),
        0,
        0.5,
        1,
    ]
    chances, deltas = rng.permutation(chances), rng.permutation(deltas)
    np.testing.assert_allclose(function(chances, deltas), list(map(function, chances, deltas)), rtol=2e-13)
