import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.stats import genpareto

from stcore import InputError, StcoreWarning, fit_gpd


def sample(xi, n=2000, seed=0):
    return genpareto.rvs(xi, scale=3, size=n, random_state=seed)


def log_likelihood(y, sigma, xi):
    return genpareto.logpdf(y, xi, scale=sigma).sum()


@pytest.mark.filterwarnings("ignore::stcore.StcoreWarning")
@pytest.mark.parametrize("xi", [-0.9, -0.6, -0.3, -1e-9, 0, 0.1, 1, 5, 15])
def test_no_nearby_point_is_more_likely(xi):
    y = sample(xi)
    fit = fit_gpd(y)
    assert fit.log_likelihood == pytest.approx(log_likelihood(y, fit.sigma, fit.xi), rel=1e-11)
    assert abs(fit.xi - xi) < 4 * max(1 + xi, 1) / len(y) ** 0.5
    polished = optimize.minimize(
        lambda p: -log_likelihood(y, *p), [fit.sigma, fit.xi], method="Nelder-Mead", options={"fatol": 1e-9}
    )
    assert -polished.fun < fit.log_likelihood + 1e-7


@pytest.mark.parametrize("xi", [-0.3, 0, 0.002, 0.02, 0.5])
def test_standard_errors_are_those_of_the_numerical_hessian(xi):
    y = genpareto.ppf((np.arange(3000) + 0.5) / 3000, xi, scale=3)
    fit = fit_gpd(y)
    top, steps = np.array([fit.sigma, fit.xi]), 1e-4 * np.eye(2)
    hessian = [
        [
            sum(i * j * log_likelihood(y, *(top + i * a + j * b)) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-8)))
    assert_allclose([fit.sigma_se, fit.xi_se], expected, rtol=1e-3)


def test_a_shape_of_exactly_zero():
    # The exponential law is the maximum when the mean square is twice the squared mean.
    y = sample(0)
    y **= optimize.brentq(lambda p: np.mean(y ** (2 * p)) - 2 * np.mean(y**p) ** 2, 0.5, 2, xtol=1e-15)
    fit = fit_gpd(y)
    assert abs(fit.xi) < 1e-10
    assert fit.sigma == pytest.approx(y.mean(), rel=1e-10)


@given(st.floats(-0.3, 2), st.integers(-250, 250), st.integers(0, 1000))
def test_the_unit_of_measure_does_not_matter(xi, power, seed):
    y = sample(xi, 500, seed)
    plain, scaled = fit_gpd(y), fit_gpd(y * 10.0**power)
    assert scaled.xi == pytest.approx(plain.xi, abs=1e-8)
    assert scaled.sigma / 10.0**power == pytest.approx(plain.sigma, rel=1e-8)


@given(st.floats(-0.8, 2), st.integers(3, 40), st.integers(0, 1000))
def test_small_samples_get_the_highest_peak_of_the_profile(xi, n, seed):
    y = sample(xi, n, seed)
    theta = np.expm1(np.linspace(-12, 40, 5000)) / y.max()
    shapes = np.log1p(np.outer(theta, y)).mean(axis=1)
    profile = -n * (np.log(shapes / theta) + shapes + 1)
    peaks = profile[1:-1][(profile[1:-1] > profile[2:]) & (profile[1:-1] > profile[:-2])]
    with warnings.catch_warnings(action="ignore"):
        fit = fit_gpd(y)
    assert fit.log_likelihood == pytest.approx(peaks.max(), abs=1e-3) if peaks.size else fit.xi == -1


def test_short_tails_say_what_is_not_valid():
    with pytest.warns(StcoreWarning, match="not valid"):
        assert np.isnan(fit_gpd(sample(-0.7)).xi_se)
    with pytest.warns(StcoreWarning, match="no maximum-likelihood estimate"):
        fit = fit_gpd(y := sample(-1.5))
    assert (fit.xi, fit.sigma) == (-1, y.max())


def test_gaps_and_shapes():
    y = sample(0.1, 99)
    assert fit_gpd(np.append(y, np.nan).reshape(10, 10)) == fit_gpd(y)


@pytest.mark.parametrize(
    ("excesses", "message"),
    [
        ([1, 2], "at least 3"),
        ([1, -2, 3], "negative"),
        ([1, np.inf, 3], "infinite"),
        ([2, 2, 2], "equal 2"),
        ([0] * 50 + [1, 2, 5], "strictly above"),
    ],
)
def test_bad_input(excesses, message):
    with pytest.raises(InputError, match=message):
        fit_gpd(excesses)
