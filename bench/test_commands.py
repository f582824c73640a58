"""What a user waits for, against the release. The real gauges come from STCORE_TEST_DATA."""

import json
import os
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from commands import cost_of, release_program
from layouts import as_rain, layout

import stcore

OURS = Path(sys.executable).with_name("stcore")
WHOLE_YEARS = ["--years=1966-2015", "--units=mm"]
CATCHMENT = [[5.7, 52.05], [6.0, 52.05], [6.05, 52.25], [5.85, 52.33], [5.68, 52.2], [5.7, 52.05]]


def veluwe(season=("--months=3-5", "--years=1996-2015"), name="nl_veluwe_rain"):
    if not os.environ.get("STCORE_TEST_DATA"):
        pytest.skip("STCORE_TEST_DATA is not set")
    folder = Path(os.environ["STCORE_TEST_DATA"], name).resolve()
    return folder / "values.csv", "--stations", folder / "stations.csv", *season


def command(program, *words):
    with TemporaryDirectory() as folder:
        return cost_of(program, *words, cwd=folder)


@cache
def fits():
    """The fits take turns three times, and each one's middle run counts."""
    words = {"3": (OURS, "fit", *veluwe())}
    words["release"] = release_program(), "fit", *veluwe()
    rounds = [{name: command(*each) for name, each in words.items()} for _ in range(3)]
    return {name: sorted(each[name] for each in rounds)[1] for name in words}


def against_release(record, work, ours, theirs, at_least):
    ratio = theirs.seconds / ours.seconds
    measured = f"{ratio:.2f}× the release ({ours.seconds:.1f} s, {theirs.seconds:.1f} s)"
    record(work, measured, f"≥ {at_least}×", ratio >= at_least)


def test_fit(record):
    against_release(record, "stcore fit, Model 3, with its report", fits()["3"], fits()["release"], 1.3)


def test_whole_years_and_their_totals(record, tmp_path):
    """The release needs --seasons 120000 for an interval at 1,000 years."""
    (tmp_path / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [CATCHMENT]}))
    programs, costs = {"weather": OURS, "flexible": release_program()}, {}
    for model, program in programs.items():
        asked = "totals", model, "--area=area.geojson", "--return-periods=2,10,100,1000"
        steps = ("fit", *veluwe(WHOLE_YEARS), "--model", model, "--out", model), asked
        costs[model] = [cost_of(program, *words, cwd=tmp_path) for words in steps]
        costs[model].append(cost_of(program, *asked, "--seasons=120000", cwd=tmp_path))
    (fit, totals, precise), (their_fit, their_totals, in_full) = costs.values()
    against_release(record, "stcore fit on 50 whole years: weather against flexible", fit, their_fit, 1.8)
    against_release(record, "stcore totals --area to 1,000 years, default options", totals, their_totals, 3.5)
    against_release(record, "the same, where the release gives every interval too", totals, in_full, 12)
    against_release(record, "the same, with 120,000 seasons for both", precise, in_full, 6)


def test_a_large_weather_fit(record):
    words = "fit", *veluwe(["--units=mm"], "nl_240_rain"), "--model=weather"
    names = pd.read_csv(words[3], dtype=str).station
    few, every = command(OURS, *words, f"--select={','.join(names[::15])}"), command(OURS, *words)
    ratio = every.seconds / few.seconds
    measured = f"{ratio:.1f} times that to 16 ({every.seconds:.0f} s), {every.megabytes:.0f} MB"
    record("a weather fit to 240 gauges", measured, "≤ 3 times", ratio <= 3)


def test_memory_and_serial_share_of_a_fit(record):
    fit = fits()["3"]
    if os.cpu_count() == 2:  # then the time is the serial work plus half of the rest
        serial = 2 * fit.seconds / fit.cpu_seconds - 1
        record("share of Model 3's fit that runs on one core", f"{serial:.0%}", "≤ 30 %", serial <= 0.3)
    record("peak memory of Model 3's fit", f"{fit.megabytes:.0f} MB", "< 800 MB", fit.megabytes < 800)


def test_a_large_flexible_fit(record, tmp_path):
    design = stcore.Design(layout(300), 40, 92)
    params = {"delta": 0.4, "phi": 1.5, "psi1": 400, "psi2": 0.7, "power1": 1.2, "nugget": 0.02}
    params |= {"shrink": 1.2, "vary": 1.4, "slow": 0.2, "tau": 15, "local": 0.5, "reach": 100}
    x, names = stcore.simulate(stcore.Model.flexible(), params, design, seed=0), list(design.sites.names)
    dates = np.concatenate([pd.date_range(f"{1980 + year}-03-01", periods=92) for year in range(40)])
    rain = pd.DataFrame(as_rain(x, 0.4).reshape(-1, 300).round(1), pd.Index(dates, name="date"), names)
    rain.to_csv(tmp_path / "values.csv")
    pd.DataFrame(design.sites.xy, pd.Index(names, name="station"), ["x", "y"]).to_csv(
        tmp_path / "stations.csv"
    )
    large = cost_of(OURS, "fit", "values.csv", "--stations=stations.csv", "--model=flexible", cwd=tmp_path)
    ratio = large.seconds / command(OURS, "fit", *veluwe(), "--model=flexible").seconds
    measured = f"{ratio:.1f} times the Veluwe's ({large.seconds:.0f} s), {large.megabytes:.0f} MB"
    record(
        "a flexible fit to 300 sites × 40 seasons",
        measured,
        "≤ 6 times, < 1,500 MB",
        ratio <= 6 and large.megabytes < 1500,
    )
