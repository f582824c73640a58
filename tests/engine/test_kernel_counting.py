from dataclasses import replace
from itertools import combinations, product

import engine_oracles as oracle
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stcore import Design, Sites
from stcore.summaries.chi import ChiSummary
from stcore.summaries.counting import counting_for
from stcore.summaries.grid import Grid
from stcore_ext import _engine

KINDS = {
    "continuous": lambda z: z,
    "rounded": lambda z: np.round(2 * z),
    "rain": lambda z: np.round(np.maximum(z, 0) ** 2, 1),
    "constant": np.zeros_like,
    "huge": lambda z: np.tanh(z) * np.finfo(z.dtype).max,
    "subnormal": lambda z: np.round(20 * z) * np.finfo(z.dtype).smallest_subnormal,
    "adjacent": lambda z: 1 + np.round(20 * z) * np.finfo(z.dtype).eps,
    "spread": lambda z: np.exp(np.clip(20 * z, -80, 80)),
    "rising": lambda z: np.sort(z.reshape(-1, z.shape[2]), axis=0).reshape(z.shape),
}
SEEDS = st.integers(0, 10**6)
SHAPES = st.tuples(
    st.integers(1, 5), st.sampled_from([1, 2, 9, 31, 32, 70]), st.sampled_from([1, 2, 7, 16, 31, 32, 33, 65])
)
LEVELS = st.lists(st.integers(1, 999), min_size=1, max_size=3, unique=True).map(
    lambda thousandths: [n / 1000 for n in sorted(thousandths)]
)
DTYPES = st.sampled_from([np.float32, np.float64])


def data(seed, shape, kind="continuous", gaps=False, dtype=np.float64):
    rng = np.random.default_rng(seed)
    x = KINDS[kind]((rng.standard_normal(shape) + rng.standard_normal((*shape[:2], 1))).astype(dtype))
    if gaps:  # single values, whole days, whole sites, and a site's whole blocks
        for sizes in (shape, (*shape[:2], 1), shape[2:], (shape[0], 1, shape[2])):
            x = np.where(rng.random(sizes) < 0.1, np.nan, x)
    return x


def design_of(x, sites=None):
    return Design(sites or oracle.scattered_sites(x.shape[2]), *x.shape[:2], ~np.isnan(x))


def counts_by_pair(x, levels, n_lags, **extras):
    """(levels, lags, sites, sites)"""
    n = x.shape[2]
    counting = counting_for(design_of(x), levels, np.arange(n * n).reshape(n, n), n * n, n_lags, **extras)
    joint = _engine.summarise(x[None], counting)[0][0, ..., :n_lags]
    return joint.swapaxes(1, 2).reshape(len(levels), n_lags, n, n)


@settings(max_examples=60)
@given(SEEDS, SHAPES, st.sampled_from(list(KINDS)), st.booleans(), DTYPES, LEVELS, st.booleans())
@example(0, (1, 1, 1), "continuous", False, np.float32, [0.5], False)
@example(0, (20, 92, 30), "rain", True, np.float64, [0.9, 0.95, 0.99], False)
@example(0, (3, 3000, 5), "continuous", False, np.float32, [0.01, 0.9], False)
@example(0, (9, 70, 33), "huge", True, np.float64, [0.1, 0.5, 0.999], True)
def test_chi_matches_brute_force(seed, shape, kind, gaps, dtype, levels, strict):
    x, rng = data(seed, shape, kind, gaps, dtype), np.random.default_rng(seed)
    design = design_of(x)
    lags = np.unique(rng.integers(0, min(shape[1], 20), 3))
    grid = Grid.checked(design, levels, [1, 8, [0, 5, 20, 90], [10, 30]][rng.integers(4)], lags)
    expected = oracle.chi(x, design.sites.distances, levels, grid.edges, lags, strict)
    np.testing.assert_allclose(ChiSummary(design, grid, strict).of(x[None])[0], expected, rtol=1e-12)


@given(SEEDS, SHAPES, st.sampled_from(["continuous", "rounded", "rain"]), st.booleans())
def test_strict_counts_are_exactly_those_above_numpy_quantile(seed, shape, kind, gaps):
    x, levels, n_lags = data(seed, shape, kind, gaps), [0.5, 0.9, 0.95], min(shape[1], 10)
    x[0, 0] = np.nan_to_num(x[0, 0])
    above = x > np.nanquantile(x, levels, axis=(0, 1))[:, None, None]
    expected = [[oracle.lagged_products(marks, lag) for lag in range(n_lags)] for marks in above]
    np.testing.assert_array_equal(counts_by_pair(x, levels, n_lags, strict=True), expected)


@pytest.mark.parametrize("seed", range(5))
def test_expected_counts_are_the_mean_over_every_way_to_break_the_ties(seed):
    x = np.random.default_rng(seed).integers(0, 3, (2, 5, 3)).astype(float)
    x[1, 2, 0] = np.nan
    ways = []
    for series in x.reshape(-1, 3).T:
        days = np.flatnonzero(~np.isnan(series))
        count = np.sum(np.arange(days.size) > np.quantile(np.arange(days.size), 0.6))
        largest = np.sort(series[days])[-count:].sum()
        tops = [top for top in combinations(days, count) if series[list(top)].sum() == largest]
        ways.append([np.isin(np.arange(10), top).reshape(2, 5) for top in tops])
    marks = [np.stack(way, axis=2) for way in product(*ways)]
    assert len(marks) > 1
    expected = np.mean([[oracle.lagged_products(way, lag) for lag in range(4)] for way in marks], axis=0)
    np.testing.assert_allclose(counts_by_pair(x, [0.6], 4)[0], expected, rtol=1e-12)


def test_a_subsample_that_misleads_the_first_guess_changes_nothing():
    x = data(0, (1, 1840, 3))
    x[0, ::15, 0] += 100  # the very days that the kernel samples
    x[0, ::15, 1] = np.nan
    x[0, ::15, 2] -= 100
    np.testing.assert_array_equal(counts_by_pair(x, [0.9], 2)[0, 1], oracle.joint_exceedances(x, 0.9, 1))


def counting_days(design, levels):
    n = len(design.sites)
    classes = np.array(
        [np.arange(n + 1) // 2, np.arange(n + 1) * _engine.COARSE_CLASSES // (n + 1)], np.uint8
    )
    return counting_for(design, levels, (design.sites.distances > 20).astype(np.int32), 2, 1, classes=classes)


@given(SEEDS, SHAPES, st.booleans(), DTYPES, LEVELS)
def test_statistics_of_days_and_blocks(seed, shape, gaps, dtype, levels):
    x = data(seed, shape, "continuous", gaps, dtype)
    counting = counting_days(design_of(x), levels)
    exceeds = np.array([oracle.chances(x, level)[0] == 1 for level in levels])
    expected = oracle.day_statistics(exceeds, ~np.isnan(x), counting.classes, _engine.COARSE_CLASSES)
    np.testing.assert_array_equal(_engine.summarise(np.stack([-x, x]), counting)[1][1], expected)


def test_statistics_of_tied_days_are_those_of_randomly_broken_ties():
    x, rng = data(0, (6, 60, 12), "rounded", gaps=True), np.random.default_rng(1)
    counting = counting_days(design_of(x), [0.8, 0.85, 0.95])
    broken = _engine.summarise(x + rng.uniform(0, 0.5, (400, *x.shape)), counting)[1]
    error = _engine.summarise(x[None], counting)[1][0] - broken.mean(axis=0)
    assert np.all(np.abs(error) <= 4.5 * broken.std(axis=0) * np.sqrt(1 / 32 + 1 / 400) + 0.04)


def test_with_ties_nothing_depends_on_the_order_of_the_columns():
    x, sites = data(0, (4, 50, 37), "rain", gaps=True), oracle.scattered_sites(37)
    results = []
    for order in (np.arange(37), np.random.default_rng(0).permutation(37)):
        values = np.ascontiguousarray(x[..., order])
        counting = counting_days(design_of(values, Sites.from_xy(sites.xy[order])), [0.8, 0.9])
        results.append(_engine.summarise(values[None], counting))
    np.testing.assert_allclose(results[0][0], results[1][0], rtol=1e-12)
    np.testing.assert_array_equal(results[0][1], results[1][1])


@pytest.mark.parametrize(
    "fault",
    [
        {"n_bins": 1},
        {"n_lags": 0},
        {"shape": (2, 9, 4)},
        {"wanted": np.array([[1] * 3, [2] * 3], np.int32)},
        {"wanted": np.full((1, 3), -1, np.int32)},
        {"observed": np.ones((2, 8, 3), bool)},
        {"classes": np.full((2, 4), 9, np.uint8)},
    ],
)
def test_a_recipe_that_does_not_fit_is_refused(fault):
    x = data(0, (2, 9, 3))
    with pytest.raises(ValueError, match=r"must|needs|only"):
        _engine.summarise(x[None], replace(counting_days(design_of(x), [0.5]), **fault))
