"""The fused kernel transforms only the days that pass a bound. It must miss no exceedance."""

import engine_oracles as oracle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stcore
from stcore import Design, Model
from stcore_ext import _engine

PARAMS = {"phi": 1.0, "psi1": 20.0, "psi2": 1.0, "power1": 1.2, "nugget": 0.02, "shrink": 1.0, "vary": 1.0}
PARAMS |= {"slow": 0.3, "tau": 20.0, "local": 0.5, "reach": 50.0}


@pytest.mark.parametrize("model", [*map(Model.numbered, (1, 3, 4)), Model.flexible()], ids=str)
@pytest.mark.parametrize("levels", [(0.02, 0.5), (0.9, 0.95, 0.99), (0.996,)])
def test_the_counts_are_those_of_the_whole_field(model, levels):
    observed = np.random.default_rng(0).random((30, 92, 37)) > 0.05
    design, deltas = Design(oracle.scattered_sites(37), 30, 92, observed), (0, 1e-4, 0.5, 0.9999, 1)
    for seed, delta in enumerate(deltas):
        params = {name: (PARAMS | {"delta": delta})[name] for name in model.parameters}
        x = stcore.simulate(model, params, design, seed=seed, dtype="float32")
        table = {name: [value] for name, value in params.items()}
        found = stcore.simulate_summaries(model, table, design, levels=levels, seed=seed)
        np.testing.assert_array_equal(found[0], stcore.chi(x, design.sites, levels=levels).values)


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_decays_are_exponentials(seed, count):
    rng = np.random.default_rng(seed)
    lengths, rates, tops = rng.exponential(3, (2, count)), np.exp(rng.normal(0, 3, (2, 5))), rng.random(2)
    expected = tops[:, None, None] * np.exp(-rates[:, :, None] * lengths[:, None])
    np.testing.assert_allclose(_engine.decays(lengths, rates, tops), expected, rtol=1e-12, atol=1e-18)
