"""The joint law of simulated fields. With δ = 0 or 1 a field is W or R itself."""

import numpy as np
import pytest
from scipy import special, stats

import stcore
from stcore import Design, Model, Sites

SITES = Sites.from_xy([[0, 0], [4, 3], [20, 0]])
N_BLOCKS, N_TIMES = 4000, 3
LAGS = np.abs(np.subtract.outer(np.arange(N_TIMES), np.arange(N_TIMES)))
MODELS = [*(Model.numbered(number) for number in range(1, 9)), Model.huser_wadsworth()]


def simulated(model, design=None, **changes):
    params = {"phi": 8.0 if model.r_over == "space" else 2.0, "psi1": 10.0, "psi2": 1.0, **changes}
    params = {name: params[name] for name in model.parameters}
    return stcore.simulate(model, params, design or Design(SITES, N_BLOCKS, N_TIMES), seed=1, n_jobs=1)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_margins_are_hypoexponential(model):
    x = simulated(model, delta=0.7)
    uniform = 1 - (0.7 * np.exp(-x / 0.7) - 0.3 * np.exp(-x / 0.3)) / 0.4
    for time, site in ((0, 0), (2, 1)):
        assert stats.kstest(uniform[:, time, site], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("delta", [0, 1])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_correlations(model, delta):
    independent, same = np.eye(N_TIMES), np.ones((3, 3))
    if delta == 0:
        in_time = independent if model.r_over == "replicates" else np.exp(-LAGS)
        in_space = 1 / (1 + (SITES.distances / 10) ** 2)
    else:
        in_time = {"time": np.exp(-LAGS / 2), "space": same, "replicates": independent}[model.r_over]
        in_space = np.exp(-SITES.distances / 8) if model.r_over == "space" else same
    # Two elliptical values lie on the same side of the median with a chance that the correlation fixes.
    signs = np.sign(simulated(model, delta=delta) - np.log(2)).reshape(N_BLOCKS, -1)
    expected = 2 / np.pi * np.arcsin(np.kron(in_time, in_space))
    errors = np.sqrt((1 - expected**2) / N_BLOCKS)
    assert np.all(np.abs(signs.T @ signs / N_BLOCKS - expected) <= 4 * errors + 1e-9)


@pytest.mark.parametrize("number", range(1, 9))
def test_each_student_process_has_one_divisor_for_each_block(number):
    model, design = Model.numbered(number, nu=3), Design(Sites.from_xy(np.arange(24).reshape(12, 2)), 600, 12)
    gaussian = Model.numbered(3 if number <= 4 else 7)
    divisors = []
    for delta, process in ((0, model.w_process), (1, model.r_process)):
        x, plain = (simulated(m, design, delta=delta).reshape(600, -1) for m in (model, gaussian))
        if process == "gaussian":
            np.testing.assert_array_equal(x, plain)
            continue
        # The same seed gives the same Gaussian values z, and t = z √(ν / divisor).
        z, t = special.ndtri(np.exp(-plain[:, ::13])), special.stdtrit(3, np.exp(-x[:, ::13]))
        each = 3 * (z / t) ** 2
        divisors.append(np.median(each, axis=1))
        np.testing.assert_allclose(each / divisors[-1][:, None], 1, rtol=1e-4)
        assert stats.kstest(divisors[-1], "chi2", (3,)).pvalue > 1e-3
    if len(divisors) == 2:
        assert abs(np.corrcoef(divisors)[0, 1]) < 4 / np.sqrt(600)


@pytest.mark.parametrize("number", [3, 7])
def test_a_range_of_zero_means_independence(number):
    w, r = (simulated(Model.numbered(number), delta=delta, phi=0, psi1=0, psi2=0) for delta in (0, 1))
    for x in (w.reshape(N_BLOCKS, -1), r[:, :, 0] if number == 3 else r[:, 0]):
        assert np.abs(np.corrcoef(x.T) - np.eye(x.shape[1])).max() < 4 / np.sqrt(N_BLOCKS)
