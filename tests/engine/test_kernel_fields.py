from dataclasses import replace

import engine_oracles as oracle
import numpy as np
import pytest
from engine_oracles import KEY
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from stcore import Design
from stcore.summaries.grid import Grid
from stcore.summaries.rich import RichSummary
from stcore_ext import _engine
from stcore_ext._inputs import Process
from stcore_ext._toeplitz import toeplitz_factors

SHAPES = st.tuples(
    st.integers(1, 3),
    st.sampled_from([1, 2, 7, 8, 9, 33, 97]),
    st.sampled_from([1, 3, 8, 17, 31, 32, 33, 65]),
)
SEEDS = st.integers(0, 10**6)


def random_process(seed, shape, degrees=(0.4, 1, 3.5, np.inf), size=3):
    rng = np.random.default_rng(seed)
    _, n_times, n_sites = shape

    def factors(length):
        ranges = rng.choice([0.01, 0.3, 4], rng.choice([1, size]))[:, None, None]
        return np.linalg.cholesky(np.exp(-((toeplitz(np.arange(length)) / ranges) ** 1.3)))

    def in_time():
        return factors(n_times) if rng.random() < 0.5 else rng.choice([0, 0.2, 0.9, 1], size)

    over_space = bool(rng.random() < 0.5)
    r = factors(n_sites) if over_space else in_time()
    delta, nu_r, nu_w = rng.choice([0, 0.3, 0.5, 0.8, 1], size), *rng.choice(degrees, (2, size))
    return Process(delta, nu_r, nu_w, over_space, r, factors(n_sites), in_time())


def simulated(process, shape, dtype, **address):
    out = np.empty((len(process.delta), *shape), dtype)
    _engine.simulate(process, KEY, out, **address)
    return out


@settings(max_examples=20)
@given(SEEDS, SHAPES)
@example(0, (1, 1, 1))
def test_fields_match_a_composition_of_the_same_streams(seed, shape):
    process = random_process(seed, shape)
    expected = oracle.fields(process, shape, KEY, 5, 2)
    found = simulated(process, shape, np.float64, replicate=5, block=2)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
    # A small divisor magnifies the rounding of the few Gaussian values that lie very near 0.
    error = np.abs(simulated(process, shape, np.float32, replicate=5, block=2) - expected) / (1 + expected)
    assert np.quantile(error, 0.9) < 1e-5
    assert error.max() < 0.02


@given(SEEDS, SHAPES, st.sampled_from([0, 0.2, 1]))
@example(0, (1, 1, 1), 0)
@example(1, (20, 92, 30), 0)
@example(2, (20, 92, 33), 0.2)
def test_the_fused_kernel_counts_what_simulate_gives(seed, shape, missing):
    process = random_process(seed, shape, degrees=(1e-12, 0.01, 1, 7, 1e12, 1e15, np.inf))
    observed = np.random.default_rng(seed).random(shape) >= missing
    design = Design(oracle.scattered_sites(shape[2]), *shape[:2], observed)
    counting = RichSummary(design, Grid.checked(design, lags=min(shape[1], 11))).counting
    values = simulated(process, shape, np.float32, replicate=9)
    assert np.all(np.isfinite(values) & (values >= 0))
    fused = _engine.simulate_and_summarise(process, KEY, counting, replicate=9)
    for found, expected in zip(fused, _engine.summarise(values, counting), strict=True):
        np.testing.assert_array_equal(found, expected)


@given(SEEDS, SHAPES, st.sampled_from([np.float32, np.float64]))
def test_a_block_does_not_depend_on_those_before_it(seed, shape, dtype):
    process = random_process(seed, shape)
    arrays = {name: value[-1:] for name, value in vars(process).items() if isinstance(value, np.ndarray)}
    last = simulated(replace(process, **arrays), (1, *shape[1:]), dtype, replicate=2, block=shape[0] - 1)
    np.testing.assert_array_equal(last[0, 0], simulated(process, shape, dtype)[-1, -1])


@pytest.mark.parametrize(
    "fault",
    [
        {"w_space": np.ones((3, 4, 4))},
        {"w_time": np.ones((2, 6, 6))},
        {"w_time": np.full(3, 1.5)},
        {"nu_w": np.ones(2)},
        {"nu_r": np.zeros(3)},
    ],
)
def test_a_process_that_does_not_fit_is_refused(fault):
    with pytest.raises(ValueError, match="must"):
        simulated(replace(random_process(0, (2, 6, 5)), **fault), (2, 6, 5), np.float32)


@pytest.mark.parametrize("n", [1, 2, 9, 92])
def test_toeplitz_factors_match_lapack(n):
    lags = np.arange(n)
    rows = np.array([lags == 0, 0.9**lags, 1 / (1 + (lags / 2) ** 2), np.exp(-(lags**2) / 2), (-0.5) ** lags])
    expected = np.linalg.cholesky([toeplitz(row) for row in rows])
    np.testing.assert_allclose(toeplitz_factors(rows), expected, atol=1e-12)


def test_toeplitz_factors_are_stable_near_singularity_and_flag_the_rest():
    smooth = np.exp(-((np.arange(200) / 30) ** 2)) * (1 - 1e-11)
    smooth[0] = 1
    invalid = np.zeros(200)
    invalid[:2] = 1, 0.9
    good, *bad = toeplitz_factors(np.array([smooth, invalid, np.ones(200), np.full(200, np.nan)]))
    np.testing.assert_allclose(good @ good.T, toeplitz(smooth), atol=1e-13)
    assert all(np.isnan(factor[-1, -1]) for factor in bad)


@given(SEEDS, st.sampled_from([1, 2, 3, 7, 8, 9, 17, 30, 67]))
def test_small_factors_match_lapack_and_flag_the_rest(seed, n):
    distances = oracle.scattered_sites(n, seed).distances
    matrices = 3 * np.exp(-distances / np.array([2, 30, 900])[:, None, None])
    pairs = np.column_stack([matrices[:, 0, 0], matrices[:, *np.tril_indices(n, -1)]]).copy()
    np.testing.assert_allclose(_engine.factorise(pairs, n), np.linalg.cholesky(matrices), atol=1e-10)
    pairs[1, -1] = -4
    found = _engine.factorise(pairs, n)
    assert np.isnan(found[:, -1, -1]).tolist() == [False, True, False]
    np.testing.assert_array_equal(found[2], _engine.factorise(pairs[2:], n)[0])
