import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stcore
from stcore.models.model_spec import candidate_from_flag
from stcore.paper.demo_data import write_simulated_gauges
from stcore.validation import compare as comparing
from stcore.validation.compare import load_scores
from stcore.validation.comparison import ranked
from stcore.validation.cross_validation import CrossValidation, Splits, common_grid

STORED = Path(__file__).parents[1] / "stored"
SITES = stcore.Sites.from_xy(np.random.default_rng(2).uniform(0, 30, (7, 2)))
RIGHT = stcore.Model.numbered(3, fixed={"psi1": 8, "psi2": 0.4, "phi": 1})
WRONG = stcore.Model.numbered(3, fixed={"psi1": 8, "psi2": 8, "phi": 8})
QUICK = {"n_splits": 6, "n_simulations": 4000}  # with fewer, the seed may leave the verdict undecided


@pytest.fixture(scope="module")
def data():
    observed = np.random.default_rng(0).random((16, 60, 7)) > 0.05
    design = stcore.Design(SITES, 16, 60, observed)
    return stcore.Observations(stcore.simulate(RIGHT, {"delta": 0.75}, design, seed=0), SITES)


def comparison_of(*candidates):
    """From (model number, δ, P(δ > 0.5), lack-of-fit p, mean score); differences have SE 0.008."""
    template, rng, fits, rmse = stcore.load_fit(STORED / "result-v1.json"), np.random.default_rng(0), {}, {}
    for i, (number, delta, above, p_value, score) in enumerate(candidates):
        model = stcore.Model.numbered(number)
        low, high = model.dependence(0), model.dependence(1)
        fits[str(i)] = replace(
            template,
            model=model,
            dependence=model.dependence(delta),
            probability_ad={k: above * (high[k] == "AD") + (1 - above) * (low[k] == "AD") for k in low},
            lack_of_fit=replace(template.lack_of_fit, p_value=p_value),
        )
        rmse[str(i)] = score + 0.01 * rng.standard_normal(50)
    return ranked(fits, CrossValidation(rmse, 15, 5), {})


@pytest.mark.parametrize(
    ("rival", "space", "words"),
    [
        ((1, 0.7, 1, 0.5, 0.055), "AD", "cannot tell 2"),
        ((3, 0.3, 0, 0.5, 0.055), "undecided", "disagree"),
        ((3, 0.6, 0.8, 0.5, 0.055), "undecided", "too uncertain"),
        ((3, 0.3, 0, 0.5, 0.1), "AD", "single out"),
        ((3, 0.3, 0, 0.002, 0.02), "AD", "single out"),
        ((3, 0.3, 0, 0.06, 0.05), "AD", "single out"),
        ((3, 0.3, 0, 0.09, 0.05), "undecided", "disagree"),
        ((3, 0.3, 0, 0.12, 0.05), "undecided", "disagree"),
    ],
)
def test_the_verdict_rests_on_every_contender(rival, space, words):
    comparison = comparison_of((3, 0.7, 1, 0.5, 0.05), rival)
    assert (comparison.verdict["space"], comparison.verdict["time"]) == (space, "AI")
    assert words in " ".join(comparison.answer)


def test_there_is_no_verdict_when_nothing_fits():
    comparison = comparison_of((3, 0.7, 1, 0.002, 0.05), (1, 0.7, 1, 0.004, 0.05))
    assert set(comparison.verdict.values()) == {"undecided"}
    assert comparison.answer[0].startswith("None of the 2 candidates fits")


def test_the_ratio_of_two_tiny_p_values_rules_nothing_out():
    comparison = comparison_of((2, 0.7, 1, 0.012, 0.08), (3, 0.7, 1, 0.002, 0.05))
    assert comparison.contenders == ("1",)
    assert set(comparison.verdict.values()) == {"undecided"}


def test_standard_errors_allow_for_overlapping_splits():
    """With scores that are means over the test blocks, the true error is that of a mean of 20 blocks."""
    rng, squares = np.random.default_rng(0), []
    for blocks in rng.standard_normal((300, 20)):
        gaps = np.array([rng.choice(blocks, 5, replace=False).mean() for _ in range(50)])
        squares.append(CrossValidation({"a": gaps, "b": 0 * gaps}, 15, 5).difference("a", "b")[1] ** 2)
    true_variance = 1 / 20 + (1 / 5 - 1 / 20) / 50
    assert np.mean(squares) == pytest.approx(true_variance, abs=4 * np.std(squares) / np.sqrt(300))


def test_splits_leave_out_a_quarter(data):
    splits = Splits.drawn(data, common_grid(data, {"": RIGHT}, (0.9, 0.95)), 10, None, 0)
    assert (splits.n_train, splits.result({}).n_test) == (12, 4)
    assert len({frozenset(order[12:]) for order in splits.orders}) > 5
    assert (np.sort(splits.orders) == np.arange(16)).all()
    with pytest.raises(stcore.InputError, match="at least 4 blocks"):
        stcore.compare(stcore.Observations(data.values[:3], SITES), levels=(0.9,))


def test_seasons_without_any_data_are_shared_out_evenly(data):
    values = data.values[:10].copy()
    values[[2, 5, 6]] = np.nan
    options = {"n_splits": 12, "n_simulations": 5, "training_simulations": 200, "seed": 0}
    scores = stcore.diagnostics.cross_validate(stcore.Observations(values, SITES), [RIGHT], **options)
    assert np.isfinite(scores.rmse[str(RIGHT)]).all()


def test_cross_validation_prefers_the_true_model(data):
    options = {"n_splits": 8, "n_simulations": 30, "training_simulations": 600, "seed": 0}
    table = stcore.diagnostics.cross_validate(data, {"wrong": WRONG, "right": RIGHT}, **options).table
    assert list(table.index) == ["right", "wrong"]
    assert table.difference["wrong"] > 2 * table.difference_se["wrong"]


@pytest.mark.slow
def test_an_interrupted_comparison_resumes(data, tmp_path, monkeypatch):
    whole, trained = stcore.compare(data, [WRONG, RIGHT], **QUICK), []
    assert whole.contenders == (str(RIGHT),)
    assert whole.verdict == RIGHT.dependence(0.75)

    def train(model, *arguments, **options):
        trained.append(model)
        if len(trained) == 2:
            raise KeyboardInterrupt
        return stcore.train(model, *arguments, **options)

    monkeypatch.setattr(comparing, "train", train)
    with pytest.raises(KeyboardInterrupt):
        stcore.compare(data, [WRONG, RIGHT], out=tmp_path, n_jobs=1, **QUICK)
    resumed = stcore.compare(data, [WRONG, RIGHT], out=tmp_path, **QUICK)
    assert trained == [WRONG, RIGHT, RIGHT]
    pd.testing.assert_frame_equal(resumed.table, whole.table)
    resumed.save(tmp_path)
    assert str(stcore.load_comparison(tmp_path)) == str(whole)


def test_the_stored_comparison_of_version_1_loads_whole():
    path = STORED / "comparison-v1.json"
    record, loaded = json.loads(path.read_text()), stcore.load_comparison(path)
    assert loaded.verdict == record["verdict"]
    assert loaded.table.to_dict("index") == record["table"]


def test_candidates_on_the_command_line():
    expected = stcore.Model.numbered(
        1, spatial="matern", nugget=True, nu="estimate", fixed={"smoothness1": 1.5}
    )
    assert candidate_from_flag("1, spatial=matern,nugget,nu=estimate,smoothness1=1.5") == expected
    with pytest.raises(stcore.InputError, match="'matern' is not a model option"):
        candidate_from_flag("1,matern")


@pytest.mark.slow
def test_compare_command(run_cli, tmp_path):
    values, stations = write_simulated_gauges(tmp_path, 0)
    reading = [values, "--stations", stations, "--select", "S01,S02,S03,S04", "--years", "1999-2006"]
    candidates = ["--candidate", "3,psi2=0.4,phi=1", "--candidate", "hw"]
    run = run_cli("compare", *reading, *candidates, "--splits", 3, "--simulations", 400, "--out", tmp_path)
    assert run.status == 0
    stored = stcore.load_comparison(tmp_path)
    assert [fit.model.parameters for fit in stored.fits.values()] == [("delta", "psi1")] * 2
    assert {fit.design.shape for fit in stored.fits.values()} == {(8, 92, 4)}
    assert [len(scores) for scores in stored.cross_validation.rmse.values()] == [3, 3]
    assert all(name in run.out for name in stored.fits)
    assert "Huser-Wadsworth" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_reproduce_command(run_cli, tmp_path):
    run = run_cli(
        "reproduce",
        "--study",
        "intervals",
        "--study",
        "configurations",
        "--simulations",
        200,
        "--out",
        tmp_path,
    )
    assert run.status == 0
    assert "does not have the paper's North Brabant data" in run.out
    xi = pd.read_csv(tmp_path / "intervals.csv").query("parameter == 'xi' and model == 3").iloc[0]
    assert (xi.low, xi.high) == pytest.approx((xi.paper_low, xi.paper_high), abs=0.04)
    assert len(pd.read_csv(tmp_path / "configurations.csv")) == 4 * 4 * 4 * 400
    assert (tmp_path / "configurations.png").read_bytes().startswith(b"\x89PNG")


def test_the_stored_scores_of_version_1_load_whole():
    path = STORED / "scores-v1.json"
    assert load_scores(path).tolist() == json.loads(path.read_text())["rmse"]
