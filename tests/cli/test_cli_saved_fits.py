"""A saved fit keeps to its own record, and its folder to its own outputs."""

import errno
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from known_climates import steady_fit
from made_fits import PARAMS, made_fit

import stcore
from stcore._utils.files import atomic_path
from stcore.inference.fit_result import fingerprint
from stcore.report.figures.style import Image

STORM = "--storm", "1993-03-04/1993-03-09", "--seasons", 200
FIT = "fit", "data/values.csv", "--stations", "data/stations.csv", "--units", "mm", "--out", "fit"


def write(data, folder, factor=1):
    Path(folder).mkdir(parents=True, exist_ok=True)
    days = [day for start in data.starts for day in pd.date_range(start, periods=data.values.shape[1])]
    names, values = data.sites.names, factor * data.values.reshape(len(days), -1)
    pd.DataFrame(values, pd.Index(days, name="date"), names).to_csv(f"{folder}/values.csv")
    stations = pd.DataFrame(data.sites.xy, pd.Index(names, name="station"), ["x_km", "y_km"])
    stations.to_csv(f"{folder}/stations.csv")


@pytest.fixture
def record(tmp_path, monkeypatch, run_cli):
    """It has been through stcore fit in `project`. Only the training and the report are skipped."""

    def quick_fit(data, *_, seed, **__):
        return made_fit(data.design, params=PARAMS | {"psi1": 10 + seed}, data=data)

    data = steady_fit(shape=(12, 31, 4)).data
    write(data, tmp_path / "project/data")
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr("stcore.inference.fit.fit", quick_fit)
    monkeypatch.setattr("stcore.report.folder.report_of", lambda *_: ("page", Image(b"figure", 1, 1)))
    assert run_cli(*FIT).status == 0
    return data


def total(data, factor=1):
    return f"above {factor * data.values[2, 3:9].mean(axis=1).sum():.4g} mm"


def test_another_file_of_the_same_name_is_not_taken(record, run_cli, monkeypatch):
    write(record, "other/data", 2)
    monkeypatch.chdir("other")
    done = run_cli("risk", "../fit", *STORM)
    assert total(record) in done.out and "changed" not in done.err
    Path("data/stations.csv").write_text("not the fit's")
    assert total(record, 2) in run_cli("risk", "../fit", *STORM, "--data", "data/values.csv").out


def test_the_record_is_found_after_both_have_moved(record, run_cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.move("project", "archive")
    write(record, "project/data", 2)
    done = run_cli("risk", "archive/fit", *STORM)
    assert total(record) in done.out and "changed" not in done.err


def test_the_record_is_found_after_the_fit_alone_has_moved(record, run_cli, tmp_path):
    write(record, tmp_path / "next/data", 2)
    shutil.move("fit", tmp_path / "next")
    assert total(record) in run_cli("risk", tmp_path / "next/fit", *STORM).out


def test_a_changed_record_is_announced_but_other_line_ends_are_not(record, run_cli):
    Path("data/values.csv").write_bytes(Path("data/values.csv").read_bytes().replace(b"\n", b"\r\n"))
    assert "changed" not in run_cli("risk", "fit", *STORM).err
    write(record, "data", 2)
    for words in (("risk", "fit", *STORM), ("totals", "fit", "--seasons", 1000, "--years", "1991-2000")):
        assert "has changed since the fit" in run_cli(*words).err


def test_a_result_without_a_checksum_keeps_to_the_paths_that_it_has(record, run_cli, monkeypatch):
    stored = json.loads(Path("fit/result.json").read_text())
    stored["settings"] = {k: v for k, v in stored["settings"].items() if k not in ("folder", "data_sha256")}
    Path("fit/result.json").write_text(json.dumps(stored))
    write(record, "other/data", 2)
    monkeypatch.chdir("other")
    done = run_cli("risk", "../fit", *STORM)
    assert total(record) in done.out and "cannot tell if it has changed" in done.err


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_refit_sets_the_old_outputs_aside(record, run_cli, monkeypatch, is_interrupted):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    assert run_cli("totals", "fit", "--seasons", 1000).status == 0
    old, table = fingerprint(stcore.load_fit("fit")), Path("fit/totals.csv").read_text()
    run_cli(*FIT)
    assert Path("fit/totals.csv").exists()  # the same fit again
    if is_interrupted:
        monkeypatch.setattr("stcore.cli.record_commands.save_report", interrupt)
    run_cli(*FIT, "--seed", 1)
    assert fingerprint(stcore.load_fit("fit")) != old
    wanted = {"result.json", "earlier"} | (set() if is_interrupted else {"report.html", "chi.png"})
    assert {path.name for path in Path("fit").iterdir()} == wanted
    assert Path("fit/earlier", old, "totals.csv").read_text() == table
    assert fingerprint(stcore.load_fit(Path("fit/earlier", old))) == old


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("risk fit --amount 30 --select A --select B", "--select is given more than once: A, B"),
        ("risk fit --amount=30 --amount 40", "Join them with commas"),
        ("totals fit --durations 1 --duration 3", "--durations is given more than once"),
        ("chi data/values.csv --exclude A --exclude B", "--exclude is given more than once"),
        ("chi data/values.csv --seasonal --no-seasonal", "--seasonal/--no-seasonal is given"),
        ("simulate fit --param delta=0.2 --param delta=0.7", "gives delta more than once"),
        ("fit data/values.csv --fix phi=1 --fix phi=2", "gives phi more than once"),
        ("compare data/values.csv --candidate 3,spatial=matern,spatial=cauchy", "gives spatial more"),
    ],
)
def test_an_option_that_is_given_twice_drops_no_value(record, run_cli, words, message):
    done = run_cli(*words.split())
    assert (done.status, done.out) == (2, "") and message in done.err


def test_the_same_value_twice_is_accepted(record, run_cli):
    assert (
        run_cli("simulate", "fit", "--seed", 1, "--seed", 1).out
        == run_cli("simulate", "fit", "--seed", 1).out
    )


def test_a_failed_write_names_its_file(tmp_path):
    with (
        pytest.raises(OSError, match=r"No space.*totals\.csv'") as caught,
        atomic_path(tmp_path / "totals.csv"),
    ):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert caught.value.errno == errno.ENOSPC


@pytest.mark.parametrize("command", ["chi", "fit"])
def test_the_refusal_of_dry_data_names_the_flag(tmp_path, run_cli, command):
    data = steady_fit(shape=(12, 31, 4)).data
    write(data, tmp_path, (data.values > 12).reshape(-1, 4))
    done = run_cli(
        command,
        tmp_path / "values.csv",
        "--stations",
        tmp_path / "stations.csv",
        *["--out", tmp_path] * (command == "fit"),
    )
    assert done.status == 2 and "--levels" in done.err
