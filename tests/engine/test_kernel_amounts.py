"""From simulated values to the data's units in vectors, against the formulas in plain Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import genpareto

from stcore.margins.local import LocalMargins
from stcore.margins.quantity import Quantity
from stcore_ext import _engine

DRIZZLE, GROWTH = np.linspace(0.1, 1, 5) ** 2, np.linspace(0, 2, 7) ** 1.5


def formula(r, z, a, mean, scale, xi):
    if not r > z:
        return r * 0
    if r < a:
        return np.interp(r, np.linspace(z, a, 5), DRIZZLE)
    excess = max(r - a - 3, 0)
    tail = np.expm1(xi * excess) / xi if xi else excess
    return 1 + mean * np.interp(r - a, np.linspace(0, 3, 7), GROWTH) + scale * tail


@given(
    st.integers(1, 35), st.integers(1, 20), st.sampled_from([-0.05, 0, 0.4]), st.sampled_from(["f4", "f8"])
)
def test_rain_follows_the_formula(n_sites, n_times, xi, dtype):
    rng = np.random.default_rng(n_sites)
    table = rng.uniform(0.3, 2, (3, 4, -(-n_sites // 16) * 16)).astype(dtype)
    table[:, 1] += table[:, 0]
    x, rows = rng.exponential(4, (n_times, n_sites)).astype(dtype), rng.integers(3, size=n_times)
    x[0, 0], room = np.nan, np.full(x.size + 40, -1.0)
    curves, out = np.array([[*DRIZZLE, *GROWTH, xi]], dtype), room[: x.size].reshape(x.shape)
    _engine.to_rain(x, table, rows, curves, 0 * rows, 5, 1.0, 3.0, out)
    wanted = [[formula(r, *table[row, :, j], xi) for j, r in enumerate(x[t])] for t, row in enumerate(rows)]
    np.testing.assert_allclose(out, wanted, rtol=2e-5 if dtype == "f4" else 1e-10)
    assert (room[x.size :] == -1).all()


def test_a_row_outside_the_table_is_refused():
    x, rows = np.ones((1, 1)), np.array([1])
    with pytest.raises(ValueError, match="outside its table"):
        _engine.to_rain(x, np.ones((1, 4, 16)), rows, np.ones((2, 5)), rows, 2, 1.0, 3.0, x.copy())


@given(
    st.integers(1, 35), st.sampled_from([1, 3]), st.sampled_from([-0.4, 0, 1e-9, 0.3]), st.sampled_from("fd")
)
def test_a_body_and_a_pareto_tail(n_sites, n_steps, xi, kind):
    rng, rate = np.random.default_rng(n_sites), 0.1
    knots, dry = np.sort(rng.random((n_sites, 6))), rng.uniform(0, 0.7, n_sites)
    scales, steps = rng.uniform(1, 3, n_sites), rng.uniform(0.5, 2, (n_steps, 4))
    law = LocalMargins(rate, xi, knots[:, -1], scales, np.column_stack([dry, knots]), steps, Quantity())
    survival = (rng.random((23, n_sites)) ** 3).astype(kind)
    survival[:4, 0] = 0, np.nan, 1, np.finfo(kind).smallest_subnormal

    def value(row, site):
        p, (offset, factor, widening, odds) = float(survival[row, site]), steps[(row + 2) % n_steps]
        if not p >= rate:
            return offset + factor * (
                knots[site, -1] + genpareto.isf(p / rate, xi, 0, widening * scales[site])
            )
        place = (odds * (1 - p) / (odds * (1 - p) + p - rate) - dry[site]) / (1 - dry[site])
        return offset + factor * (
            np.interp(place**0.5, np.linspace(0, 1, 6), knots[site]) if place >= 0 else 0
        )

    wanted = np.reshape([value(*at) for at in np.ndindex(survival.shape)], survival.shape)
    np.testing.assert_allclose(law.values(survival, 2), wanted, rtol=3e-5 if kind == "f" else 1e-11)


@given(st.integers(0, 50), st.sampled_from("fd"))
def test_a_table_is_interpolated_and_constant_past_its_ends(size, kind):
    rng = np.random.default_rng(size)
    x, table = rng.normal(1, 1, size).astype(kind), rng.random(9, kind)
    wanted = np.interp(x, np.arange(8) / 4, table[:-1])
    np.testing.assert_allclose(_engine.look_up(x, table, 0.25), wanted, atol=4 * np.finfo(kind).eps)
