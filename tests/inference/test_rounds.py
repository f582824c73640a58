"""Rounds, the focus and the crest."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_fits import scattered
from scipy.special import ndtri

import stcore
from stcore._utils.run import Run
from stcore.inference.emulator import Emulator, monomials
from stcore.inference.posterior import KNOTS, Posterior, PosteriorAdjustment
from stcore.inference.problem import Problem, TrainingOptions
from stcore.inference.rounds import scouted
from stcore.inference.truncated_prior import TruncatedPrior

DESIGN = stcore.Design(scattered(8), 20, 60)
MODEL = stcore.Model.numbered(3, fixed={"psi2": 0.4})


def scouting(values):
    data = stcore.Observations(values, DESIGN.sites)
    problem = Problem.checked(MODEL, data, TrainingOptions(prior={"phi": (0, 2.5)}))
    return scouted(problem, problem.features_of(data)[0], 2000, Run.checked(0, 1))[0]


def test_monomials_come_by_rising_degree():
    assert monomials(np.array([[1.5, 2.0]]), 8)[:, 0].tolist() == [1, 2, 3, 4, 6, 9, 8, 12]


def test_residuals_are_those_of_rows_left_out():
    rng = np.random.default_rng(0)
    unit, y = rng.random((2000, 2)), rng.standard_normal((2000, 1))
    without = Emulator.of(unit[1:], y[1:])
    gap = y[0] - monomials(unit[:1], len(without.slopes)).T @ without.slopes
    assert Emulator.of(unit, y).residuals[0] == pytest.approx(gap[0], rel=1e-5)


def test_draws_fill_a_focus_evenly():
    disc = TruncatedPrior((np.array([[0, 2.0, 0], [0, 0, 2.0]]),))  # of radius 1/4
    draws, share = disc.draws(20_000, 2, np.random.default_rng(0))
    squares = np.square(draws - 0.5).sum(axis=1) * 16
    assert share == pytest.approx(np.pi / 16, abs=4 * np.sqrt(0.16 / 100_000))
    assert squares.max() < 1 + 1e-5
    assert squares.mean() == pytest.approx(0.5, abs=4 / np.sqrt(12 * 20_000))


@pytest.mark.parametrize("delta", [0.1, 0.5, 0.9])
def test_the_focus_is_small_and_holds_the_truth(delta):
    truth = {"delta": delta, "phi": 1.0, "psi1": 8.0}
    found = scouting(stcore.simulate(MODEL, truth, DESIGN, seed=0))
    assert len(found.focus.holds(found.prior.unit_of({name: [value] for name, value in truth.items()}))) == 1
    assert found.focus.draws(1000, 3, np.random.default_rng(0))[1] < 0.3
    assert found.model_errors == {}


def test_summaries_that_the_model_misses_lose_weight():
    x = stcore.simulate(MODEL, {"delta": 0.7, "phi": 1.0, "psi1": 8.0}, DESIGN, seed=0)
    assert "exceedances per block" in scouting(x + 10 * (np.arange(20) < 3)[:, None, None]).model_errors


def test_the_crest_follows_a_curve_that_a_gaussian_cuts():
    """The one feature is (y − x²) / 0.02 with noise of variance 1, and it is observed at 0."""
    rng = np.random.default_rng(0)

    def height(unit):
        return (unit[..., 1] - 0.2 - 2 * (unit[..., 0] - 0.5) ** 2) / 0.02

    unit = rng.random((200_000, 2))
    features = (height(unit) + rng.standard_normal(200_000))[:, None]
    exact = ndtri(unit[np.abs(features[:, 0]) < 0.2])
    root = np.linalg.cholesky(np.cov(exact.T))
    gaussian = Posterior(
        np.ones((1, 1)), exact.mean(axis=0)[None, None], root[None, None], np.tile(KNOTS, (2, 1))
    )
    crest = PosteriorAdjustment.fitted(features, unit, np.ones(1))
    centred = crest.centred(gaussian, np.zeros((1, 1)))
    assert abs(height(gaussian.quantile(0.5))) > 5
    assert abs(height(centred.quantile(0.5))) < 0.3
    assert height(gaussian.draws(2000, rng)).std() > 5
    assert 0.9 < height(crest.draws(centred, 2000, rng)).std() < 2
    assert crest.draws(centred, 1, rng).shape == (1, 2)


@given(
    st.integers(0, 10**6), st.integers(1, 13), st.integers(1, 460), st.integers(0, 70), st.sampled_from("fd")
)
def test_the_focus_holds_the_draws_whose_gaps_are_short(seed, d, n_terms, size, kind):
    rng = np.random.default_rng(seed)
    unit, maps = rng.random((size, d), kind), rng.normal(0, 0.4, (2, rng.integers(1, 6), n_terms))
    lengths = np.linalg.norm(maps @ monomials(unit.astype(float), n_terms), axis=1).max(axis=0)
    inside = np.isin(np.arange(size), TruncatedPrior(tuple(maps)).holds(unit))
    assert np.all((inside == (lengths <= 1)) | (np.abs(lengths - 1) < 1e-4))
