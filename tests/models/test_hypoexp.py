import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from stcore import InputError, hypoexp

DELTAS = [0, 1, 5e-324, 1e-300, 1e-100, 1e-17, 1e-8, 1e-3, 0.1, 0.3, 0.499, 0.5, 0.631, 0.95, 1 - 2**-53]
DELTAS += [0.5 - 1e-12, 0.5 + 1e-12, 0.5 - 2**-54]
TAILS = np.concatenate([10.0 ** -np.array([300, 200, 100, 40, 17, 15, 12, 8, 5, 3]), [0.01, 0.03, 0.2, 0.5]])
NAMES = ["cdf", "sf", "logsf", "pdf", "ppf", "isf"]


def exact(x, delta):
    """The textbook formula, with enough digits to survive its cancellation."""
    with mpmath.workdps(700):
        x, a, b = mpmath.mpf(x), mpmath.mpf(delta), 1 - mpmath.mpf(delta)
        if a * b == 0:
            sf = pdf = mpmath.exp(-x)
        elif a == b:
            sf, pdf = mpmath.exp(-2 * x) * (1 + 2 * x), 4 * x * mpmath.exp(-2 * x)
        else:
            first, second = (mpmath.exp(-x / w) if x / w < 1e4 else 0 for w in (a, b))
            sf, pdf = (a * first - b * second) / (a - b), (first - second) / (a - b)
        return {"cdf": 1 - sf, "sf": sf, "logsf": mpmath.log(sf), "pdf": pdf}


def check_against_mpmath(probability, delta):
    for inverse, forward in ((hypoexp.ppf, "cdf"), (hypoexp.isf, "sf")):
        x = inverse(probability, delta)
        truth = exact(x, delta)
        assert abs(truth[forward] - probability) / (truth["pdf"] * x) < 1e-13
        for name, value in truth.items():
            assert abs(getattr(hypoexp, name)(x, delta) / value - 1) < 1e-12, (name, x)


@pytest.mark.parametrize("delta", DELTAS)
def test_both_tails_match_mpmath(delta):
    for probability in [*TAILS, 0.9, 1 - 1e-9, 1 - 2**-53]:
        check_against_mpmath(probability, delta)


@given(st.floats(0, 1), st.floats(1e-300, 1, exclude_max=True))
def test_any_delta_and_probability_match_mpmath(delta, probability):
    check_against_mpmath(probability, delta)


@pytest.mark.parametrize("delta", DELTAS)
@pytest.mark.parametrize("quantile", [hypoexp.ppf, hypoexp.isf])
def test_tabulated_quantiles_match_those_solved_one_by_one(quantile, delta):
    tail = 2 ** np.random.default_rng(0).uniform(-27, -1, 10_000)
    u = np.concatenate([tail, 1 - tail, TAILS, [0, -0.0, 1, -0.1, 1.1, np.nan, np.inf, -np.inf]])
    assert_allclose(quantile(u, delta), quantile(u, np.full(u.shape, delta)), rtol=3e-14)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("delta", "law"), [(0, stats.expon), (1, stats.expon), (0.5, stats.gamma(2, scale=0.5))]
)
def test_edges_follow_scipy(name, delta, law):
    points = np.array([-np.inf, -1, 0, 0.3, 1, 2, 1e305, np.inf, np.nan])
    if delta == 0.5 and name in ("pdf", "logsf"):
        points = points[~(points > 2)]  # SciPy's gamma law overflows there
    assert_allclose(getattr(hypoexp, name)(points, delta), getattr(law, name)(points), rtol=1e-13)


def test_logsf_goes_on_where_the_survival_underflows():
    assert_allclose(hypoexp.logsf(6e4, 0.6), -1e5 + np.log(3), rtol=1e-14)


def test_broadcasting_strides_and_slices(monkeypatch):
    monkeypatch.setattr("stcore.models.scale_mixture.hypoexp._SLICE", 7)
    x, delta = np.arange(60.0).reshape(5, 12).T[::2, None] / 9, np.array([[0.1], [0.5], [0.8]])
    assert_array_equal(hypoexp.sf(x, delta), np.vectorize(hypoexp.sf)(x, delta))
    assert isinstance(hypoexp.cdf(1, 0.3), float)
    assert hypoexp.ppf(np.empty((0, 3)), 0.3).shape == (0, 3)


@pytest.mark.parametrize(
    ("x", "delta", "message"),
    [(1, 1.5, "delta"), (1, [0.2, np.nan], "delta"), ([1, 2], [0, 0, 0], "broadcast"), ("a", 0, "real")],
)
def test_bad_input(x, delta, message):
    with pytest.raises(InputError, match=message):
        hypoexp.cdf(x, delta)
