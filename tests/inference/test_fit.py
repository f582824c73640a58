import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from short_runs import shorten

import stcore
from stcore._utils.run import Run
from stcore.inference.estimator import trained_of
from stcore.inference.goodness_of_fit import lack_of_fit
from stcore.models.priors import Prior
from stcore.paper.demo_data import write_simulated_gauges

STORED = Path(__file__).parents[1] / "stored"
SITES = stcore.Sites.from_xy(np.random.default_rng(1).uniform(0, 30, (8, 2)))
DESIGN = stcore.Design(SITES, 20, 60)
MODEL = stcore.Model.numbered(3, fixed={"psi2": 0.4})
TRUTH = {"delta": 0.7, "phi": 1.0, "psi1": 8.0}
PRIOR = {"phi": (0, 2.5), "psi1": (3, 20)}


def observed(model=MODEL, seed=0, **changes):
    """Standard exponential margins, so σ = 1 and ξ = 0."""
    x = np.log(stcore.simulate(model, TRUTH | changes, DESIGN, margins="pareto", seed=seed))
    return stcore.Observations(x, SITES)


@pytest.fixture(scope="module")
def estimator():
    return stcore.train(MODEL, DESIGN, prior=PRIOR, n_simulations=8000, epochs=6, seed=0)


@pytest.fixture(scope="module")
def fit(estimator):
    return stcore.fit(observed(), estimator=estimator, level=0.99, seed=0)


def test_fit_recovers_the_truth_without_complaint(fit):
    for name, value in (TRUTH | {"sigma": 1, "xi": 0}).items():
        assert fit.intervals[name][0] < value < fit.intervals[name][1]
    assert fit.dependence == {"space": "AD", "time": "AI", "space_time": "AI"}
    assert fit.probability_ad["space"] > 0.95
    assert not [text for text in fit.warnings if "Not identified" not in text]


def test_margin_intervals_allow_for_dependence(fit):
    spread = np.std([stcore.fit_margins(observed(seed=seed)).xi for seed in range(60)])
    assert fit.draws.xi.std() == pytest.approx(spread, rel=4 / np.sqrt(2 * 60))
    assert fit.draws.xi.std() > 1.5 / np.sqrt(960)  # the standard error of 960 independent excesses


def test_bootstrap_intervals_are_labelled(estimator):
    fit = stcore.fit(observed(), estimator=estimator, interval="bootstrap", n_bootstrap=100, seed=0)
    assert "100 parametric bootstrap" in str(fit)
    assert fit.intervals["delta"] == pytest.approx(np.quantile(fit.draws.delta, [0.05, 0.95]))
    truth = {name: fit.estimates[name] for name in TRUTH}
    spread = estimator.estimate(stcore.simulate(MODEL, truth, DESIGN, size=100, seed=1)).std()
    np.testing.assert_allclose(fit.draws[list(TRUTH)].std(), spread, rtol=0.4)  # 4 standard errors


def test_lack_of_fit_keeps_its_size(estimator):
    trained = trained_of(estimator)
    records = (trained.problem.summarised(observed(seed=seed)) for seed in range(40))
    tests = [
        lack_of_fit(trained, each, Run.checked(seed, 1), 149)[0] for seed, each in enumerate(records, 99)
    ]
    assert sum(test.p_value <= 0.05 for test in tests) <= 2 + 3 * np.sqrt(40 * 0.05 * 0.95)
    assert np.mean([test.p_value for test in tests]) == pytest.approx(0.5, abs=4 * np.sqrt(1 / 12 / 40))


def test_an_echo_is_found_at_its_lag(estimator):
    values = observed().values.copy()
    for day in range(3):
        values[:, 5 + day :: 10] = values[:, day::10] + 1e-9
    fit = stcore.fit(stcore.Observations(values, SITES), estimator=estimator, n_bootstrap=20, seed=0)
    assert fit.lack_of_fit.p_value <= 0.01
    assert np.argmax((fit.lack_of_fit.misfit > 0).sum(axis=(0, 1))) == 5
    assert fit.warnings[0].startswith("The model does not fit")


def test_a_bound_and_an_unidentified_parameter_are_named(estimator):
    fit = stcore.fit(observed(delta=0.05, psi1=24), estimator=estimator, n_bootstrap=100, seed=0)
    assert "phi" in fit.unidentified
    assert any("ψ1 presses against the upper end" in text for text in fit.warnings)


def test_a_wrong_network_is_contradicted_by_minimum_distance(estimator):
    trained, prior = trained_of(estimator), Prior(estimator.prior | {"delta": (0, 0.6)})
    mislabelled = stcore.Estimator(replace(trained, problem=replace(trained.problem, prior=prior)))
    fit = stcore.fit(observed(), estimator=mislabelled, n_bootstrap=20, seed=0)
    assert any("two estimators disagree" in text and "AD in space" in text for text in fit.warnings)


def test_minimum_distance_recovers_the_truth_on_a_long_record():
    design, truth = stcore.Design(SITES, 300, 60), TRUTH | {"delta": 0.55}
    data = stcore.Observations(stcore.simulate(MODEL, truth, design, seed=0), SITES)
    one, two = (stcore.minimum_distance(data, MODEL, n_simulations=8, seed=0, n_jobs=n) for n in (1, 2))
    assert one.estimates == two.estimates
    assert one.estimates == pytest.approx(truth, rel=0.25)
    assert one.rmse < 0.02


@pytest.mark.slow
def test_a_fit_to_rounded_values_learns_their_ties(estimator, tmp_path):
    data = stcore.Observations(np.round(observed().values * 1.5), SITES)
    fit = stcore.fit(data, MODEL, n_simulations=5000, n_bootstrap=20, level=0.99, seed=0)
    assert all(fit.intervals[name][0] < value < fit.intervals[name][1] for name, value in TRUTH.items())
    assert 0.01 < fit.lack_of_fit.p_value < 0.99
    fit.estimator.save(tmp_path / "kept")
    assert (
        stcore.load_estimator(tmp_path / "kept").estimate(data).iloc[0].to_dict().items()
        <= fit.estimates.items()
    )
    untied = stcore.fit(data, estimator=estimator, n_bootstrap=20, seed=0)
    assert ["coarsely rounded" in " ".join(each.warnings) for each in (fit, untied)] == [False, True]


def test_a_wrong_correlation_family_is_rejected(estimator):
    wrong = observed(
        stcore.Model.numbered(3, spatial="exponential", nugget=0.3, fixed={"psi2": 0.4}), delta=0.2, psi1=60
    )
    fit = stcore.fit(wrong, estimator=estimator, n_bootstrap=20, seed=0)
    assert "how chi falls with distance" in fit.lack_of_fit.other_misfits
    assert "--model flexible" in fit.warnings[0]


def test_a_saved_fit_loads_whole(fit, tmp_path):
    fit.save(tmp_path)
    loaded = stcore.load_fit(tmp_path)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "result.json").read_text()
    assert (str(loaded), loaded.intervals) == (str(fit), fit.intervals)


def test_the_stored_result_of_version_1_loads_whole():
    record, loaded = (
        json.loads((STORED / "result-v1.json").read_text()),
        stcore.load_fit(STORED / "result-v1.json"),
    )
    assert loaded.estimates == record["estimates"]
    assert loaded.lack_of_fit.p_value == record["lack_of_fit"]["p_value"]
    assert loaded.draws.to_dict("list") == record["draws"]
    assert loaded.design.sites.names == tuple("ABCDEF")


@pytest.mark.parametrize(
    ("old", "new", "message"), [('_version": 1', '_version": 99', "Upgrade"), ("draws", "x", "damaged")]
)
def test_newer_and_damaged_results_are_refused(old, new, message, tmp_path):
    (tmp_path / "result.json").write_text((STORED / "result-v1.json").read_text().replace(old, new))
    with pytest.raises(stcore.InputError, match=message):
        stcore.load_fit(tmp_path)


def test_bad_input_is_refused_before_training(estimator, monkeypatch):
    monkeypatch.setattr("stcore.inference.fit.train_for", None)
    data, dry = observed(), observed().values.copy()
    dry[:19, :, 2] = 0
    for arguments, options, message in [
        ((data.values,), {}, "must be Observations"),
        ((stcore.Observations(dry, SITES),), {}, "lowest level that works"),
        ((data,), {"recipe": "paper", "interval": "posterior"}, "interval must be"),
        ((data,), {"level": 90}, "level must lie"),
        ((data, stcore.Model.numbered(1)), {"estimator": estimator}, "trained for Model 3"),
        ((data,), {"estimator": estimator, "prior": PRIOR}, "already trained"),
    ]:
        with pytest.raises(stcore.InputError, match=message):
            stcore.fit(*arguments, **options)


@pytest.mark.slow
def test_demo_and_the_command_that_reuses_its_estimator(run_cli, tmp_path):
    demo = run_cli("demo", "--out", tmp_path, "--simulations", 2000)
    assert demo.status == 0
    assert "SIMULATED" in demo.out
    assert "truth" in demo.out
    first = json.loads((tmp_path / "result.json").read_text())
    assert first["estimates"]["delta"] == pytest.approx(0.631, abs=0.15)
    assert 0.002 < first["lack_of_fit"]["p_value"] < 0.998
    assert (tmp_path / "chi.png").read_bytes().startswith(b"\x89PNG")
    assert "SIMULATED" in (tmp_path / "report.html").read_text()

    words = shlex.split(first["settings"]["command"])[1:]
    reading, reuse = words[: words.index("--out")], ["--estimator", tmp_path / "estimator.safetensors"]
    assert run_cli(*reading, *reuse, "--out", tmp_path / "again", "--jobs", 2).status == 0
    # Helpers drew some of its figures before the fit was done.
    assert run_cli(*reading, *reuse, "--out", tmp_path / "alone", "--jobs", 1).status == 0
    helped, alone = (
        re.findall('"data:image[^"]*', (tmp_path / name / "report.html").read_text())
        for name in ("again", "alone")
    )
    assert len(helped) > 8
    assert helped == alone
    assert json.loads((tmp_path / "again" / "result.json").read_text())["intervals"] == first["intervals"]
    for flags, message in [
        ([*reuse, "--years", "2000-2010"], "another design"),
        ([*reuse, "--model", "1"], "trained for Model 3"),
        (["--prior", "psi1=5"], "LOW,HIGH"),
        (["--model", "9"], "from 1 to 8"),
    ]:
        refused = run_cli(*reading, *flags, "--out", tmp_path / "refused")
        assert (refused.status, message in refused.err) == (2, True)


@pytest.mark.slow
def test_the_flexible_demo_replaces_the_other_and_prints_commands_that_repeat_it(
    run_cli, tmp_path, monkeypatch
):
    shorten(monkeypatch)
    write_simulated_gauges(tmp_path, 0)
    demo = run_cli("demo", "--model", "flexible", "--out", tmp_path, "--simulations", 500)
    assert (demo.status, stcore.load_fit(tmp_path).model) == (0, stcore.Model.flexible())
    levels = pd.read_csv(tmp_path / "totals.csv").level
    truths = [float(line.split()[-1]) for line in demo.out.split("beside the truth")[1].splitlines()[2:11]]
    np.testing.assert_allclose(levels[::3], truths[::3], rtol=0.25)  # 2-year levels, which 20 years settle

    _, totals = re.findall(r"^  stcore (.*)", demo.out, re.MULTILINE)
    assert run_cli(*shlex.split(totals), "--out", tmp_path / "again").status == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "again/totals.csv").level, levels, rtol=1e-4)


@pytest.mark.slow
def test_the_weather_demo_finds_its_annual_levels(run_cli, tmp_path, monkeypatch):
    shorten(monkeypatch)
    demo = run_cli("demo", "--model", "weather", "--out", tmp_path, "--simulations", 2000)
    assert (demo.status, stcore.load_fit(tmp_path).model) == (0, stcore.Model.weather())
    levels = pd.read_csv(tmp_path / "totals.csv").level
    truths = [float(line.split()[-1]) for line in demo.out.split("beside the truth")[1].splitlines()[2:11]]
    np.testing.assert_allclose(levels[::3], truths[::3], rtol=0.15)


def test_demo_keeps_a_users_file(run_cli, tmp_path):
    (tmp_path / "values.csv").write_text("mine")
    refused = run_cli("demo", "--out", tmp_path)
    assert (refused.status, "values.csv" in refused.err) == (2, True)
    assert (tmp_path / "values.csv").read_text() == "mine"
