import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.errors import TypingError
from scipy import stats

import stcore
from stcore_ext import fill_normals
from stcore_ext import numba_backend as kernels

KEY = np.random.SeedSequence(5).generate_state(8)
SITES = stcore.Sites.from_xy(np.random.default_rng(0).uniform(0, 30, (19, 2)))
FACTOR = np.linalg.cholesky(stcore.correlations.Cauchy(10.0)(SITES.distances))
LEVELS = np.array([0.8, 0.9])


@numba.njit(nogil=True)
def simulated_chi(key, replicate, factor, bin_of):
    field, out = np.empty((4, 50, len(factor)), np.float32), np.empty((2, 2, 3))
    kernels.simulate(field, key, replicate, 0.6, factor, 0.5, 0.25, nu_w=1.0)
    kernels.chi(field, bin_of, LEVELS, out)
    return out


def test_a_nogil_function_in_threads_gets_what_stcore_gets():
    bin_of = (SITES.distances >= 15).astype(np.int32)
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda i: simulated_chi(KEY, i, FACTOR, bin_of), range(300)))
    table = {"delta": np.full(300, 0.6), "phi": 1 / np.log(2), "psi1": 10, "psi2": 1 / np.log(4)}
    cells = {"levels": LEVELS, "bins": (0, 15, 99), "lags": 3}
    design = stcore.Design(SITES, 4, 50)
    expected = stcore.simulate_summaries(stcore.Model.numbered(1), table, design, seed=5, **cells)
    np.testing.assert_allclose(found, expected, 1e-14)


def test_double_precision_is_that_of_simulate():
    out, params = np.empty((2, 9, 19)), {"delta": 0.3, "phi": 2, "psi1": 10, "psi2": 1}
    kernels.simulate(out, KEY, 1, 0.3, FACTOR, np.exp(-0.5), np.exp(-1), 3.0, np.inf)
    expected = stcore.simulate(
        stcore.Model.numbered(2, nu=3), params, stcore.Design(SITES, 2, 9), size=2, seed=5
    )
    np.testing.assert_allclose(out, expected[1], 1e-9)


@given(
    st.integers(0, 999),
    st.integers(1, 40),
    st.integers(1, 30),
    st.sampled_from([1, 5, 32, 33, 70]),
    st.booleans(),
)
def test_chi_against_brute_force(seed, n_sites, n_times, n_bins, gaps):
    rng, n_lags = np.random.default_rng(seed), min(n_times, 1 + seed % 11)
    values = rng.normal(size=(3, n_times, n_sites))
    values[1:][rng.random(values[1:].shape) < 0.3 * gaps] = np.nan
    bin_of, out = rng.integers(-2, n_bins, (n_sites, n_sites), np.int32), np.empty((2, n_bins, n_lags))
    kernels.chi(values, bin_of, LEVELS, out)

    def pooled(marks, lag):
        pairs = np.einsum("bti,btj->ij", marks[:, : n_times - lag], marks[:, lag:], dtype=float)
        keep = (bin_of >= 0) & ((lag > 0) | ~np.eye(n_sites, dtype=bool))
        return np.bincount(bin_of[keep], pairs[keep], n_bins)

    for level, found in zip(LEVELS, out, strict=True):
        above = values > np.nanquantile(values, level, axis=(0, 1))
        for lag in range(n_lags):
            with np.errstate(invalid="ignore"):
                expected = pooled(above, lag) / pooled(~np.isnan(values), lag) / (1 - level)
            np.testing.assert_allclose(found[:, lag], expected, 1e-13)


def test_ties_and_gaps_count_as_in_stcore_chi():
    values, out = np.random.default_rng(1).gamma(2, size=(3, 60, 19)).round(), np.empty((2, 2, 4))
    values[0, :20, :5] = values[:, :, 7] = np.nan
    kernels.chi(values, (SITES.distances >= 15).astype(np.int32), LEVELS, out)
    with pytest.warns(stcore.StcoreWarning, match="Too few"):
        expected = stcore.chi(values, SITES, levels=LEVELS, bins=(0, 15, 99), lags=4)
    np.testing.assert_allclose(out, expected.values, 1e-13)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-11), (np.float32, 1e-4)])
def test_normals_and_their_transform(dtype, tolerance):
    z, other = np.empty(10_001, dtype), np.empty(10_001, dtype)
    kernels.normals(z, KEY, 2, 3, 0)
    assert stats.kstest(z, "norm").pvalue > 0.001
    for name in [(1, 3, 0), (2, 4, 0), (2, 3, 1), None]:
        kernels.normals(other, KEY, *name) if name else fill_normals(KEY, other, replicate=2, block=3)
        assert abs(np.corrcoef(z, other)[0, 1]) < 0.04
    gaussian, student = z.copy(), z.copy()
    kernels.to_exponential(gaussian, np.inf, 0.0)
    kernels.to_exponential(student, 4.0, 2.5)
    np.testing.assert_allclose(gaussian, -stats.norm.logsf(z.astype(float)), tolerance)
    np.testing.assert_allclose(student, -stats.t.logsf(z.astype(float) * np.sqrt(4 / 2.5), 4), tolerance)


@pytest.mark.parametrize("name", ["cdf", "sf", "logsf", "pdf", "ppf", "isf"])
def test_the_hypoexponential_functions(name):
    ours = getattr(kernels, f"hypoexp_{name}")
    assert ours(0.3, 0.5) == pytest.approx(getattr(stats.gamma(2, scale=0.5), name)(0.3), 1e-12)
    assert np.isnan(ours(0.3, 1.5))


@pytest.mark.filterwarnings("ignore:xi is")
@pytest.mark.parametrize("xi", [-0.7, 0.2])
def test_the_gpd_fit(xi):
    excesses = stats.genpareto.rvs(xi, scale=3, size=2000, random_state=1)
    fit = stcore.fit_gpd(excesses)
    np.testing.assert_array_equal(kernels.fit_gpd(excesses), (fit.sigma, fit.xi, fit.sigma_se, fit.xi_se))
    assert np.isnan(kernels.fit_gpd(np.array([1.0, 2.0, 3.0]))).all()


def test_bad_arguments_raise():
    out, bins, grid = np.zeros((2, 9, 19)), np.zeros((19, 19), np.int32), np.empty((2, 1, 3))
    upper = np.ascontiguousarray(FACTOR.T)
    for name, *arguments in [
        ("normals", np.empty(4), KEY[:4], 0, 0, 0),
        ("normals", np.empty(4), KEY, -1, 0, 0),
        ("normals", np.empty(4), KEY, 0, 0, 2**31),
        ("normals", np.empty(8)[::2], KEY, 0, 0, 0),
        ("to_exponential", np.array([0, np.nan]), np.inf, 0.0),
        ("to_exponential", np.array([11.0]), np.inf, 0.0),
        ("to_exponential", np.zeros(2), 3.0, 0.0),
        ("simulate", out, KEY, 0, 1.1, FACTOR, 0.5, 0.5, 1.0, 1.0),
        ("simulate", out, KEY, 0, 0.5, FACTOR, np.nan, 0.5, 1.0, 1.0),
        ("simulate", out, KEY, 0, 0.5, FACTOR, 0.5, 0.5, 0.0, 1.0),
        ("simulate", out, KEY, 0, 0.5, upper, 0.5, 0.5, 1.0, 1.0),
        ("simulate", out, KEY, 0, 0.5, np.eye(5), 0.5, 0.5, 1.0, 1.0),
        ("chi", out + np.inf, bins, LEVELS, grid),
        ("chi", out, bins + 1, LEVELS, grid),
        ("chi", out, bins, LEVELS[::-1].copy(), grid),
        ("chi", out, bins, LEVELS[:1], grid),
        ("chi", out, bins, LEVELS, np.empty((2, 1, 10))),
        ("fit_gpd", np.array([1, 2, -1.0])),
        ("fit_gpd", np.ones(2)),
    ]:
        with pytest.raises(ValueError, match=f"{name} needs|key must"):
            getattr(kernels, name)(*arguments)
    assert not out.any()


def test_arrays_of_the_wrong_type_do_not_compile():
    for out, key in [
        (np.frombuffer(bytes(32)), KEY),
        (np.empty(4, int), KEY),
        (np.empty(4), KEY.astype(int)),
    ]:
        with pytest.raises(TypingError):
            kernels.normals(out, key)


USER = """
import numba, numpy as np, torch
from stcore_ext import numba_backend as kernels

@numba.njit(nogil=True, cache=True)
def draw(key):
    out = np.empty(4)
    kernels.normals(out, key)
    return out

values = draw(np.random.SeedSequence(5).generate_state(8))
print(len(draw.stats.cache_hits), (torch.from_numpy(values) @ torch.eye(4, dtype=torch.float64)).tolist())
"""


@pytest.mark.slow
def test_either_order_of_imports_and_numbas_cache(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    expected = np.empty(4)
    kernels.normals(expected, KEY, 0, 0, 0)
    for cache_hits, order in enumerate(["stcore, stcore_ext.backend, numba, torch", "torch, numba, stcore"]):
        words = [sys.executable, "-c", f"import {order}, user"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.stdout == f"{cache_hits} {expected.tolist()}\n", done.stderr
