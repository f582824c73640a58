"""The manual's examples run, and its links lead somewhere. `make docs` checks the names that it cites."""

import re
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from manual import (
    COMMANDS,
    PAGES,
    ROOT,
    blocks,
    has_reticulate,
    knmi_download,
    run_examples,
    tutorial_stations,
)
from short_runs import shorten

import stcore
from stcore.paper.demo_data import WEATHERS, write_catchment, write_simulated_gauges

pytestmark = pytest.mark.filterwarnings("ignore::stcore.StcoreWarning")

INDEX = ROOT / "docs/index.md"
SIZES = {"--simulations": 400, "--bootstrap": 20, "--splits": 2, "--seasons": 2000}


def write_small_demo(folder):
    values, stations = write_simulated_gauges(folder, 0, WEATHERS["flexible"])
    rain = pd.read_csv(values, index_col="date").iloc[: 10 * 92, :6]
    rain.to_csv(values)
    write_catchment(folder)
    noise = np.random.default_rng(0).normal(0, 2, rain.shape)
    (5 - 3 * np.sqrt(rain) + noise).round(1).to_csv(folder / "tmin.csv")
    (folder / "brabant").mkdir()
    for path in values, stations:
        shutil.copy(path, folder / "brabant")

    names, rng = tutorial_stations(), np.random.default_rng(0)
    places = pd.DataFrame(rng.uniform((4.9, 51), (6.2, 52), (len(names), 2)), names, ["lon", "lat"])
    days = pd.date_range("2001-01-01", "2006-12-31")
    year_round = WEATHERS["flexible"].rain(stcore.Sites.from_lonlat(places.lon, places.lat), 24, 0)
    rain = pd.DataFrame(year_round.reshape(-1, len(names))[: len(days)], days, names)
    (folder / "knmi.txt").write_text(knmi_download(rain, places))


@pytest.fixture(scope="module")
def readers_folder(tmp_path_factory):
    """With the files that the manual assumes, and the fit that its index makes."""
    write_small_demo(folder := tmp_path_factory.mktemp("reader"))
    with chdir(folder), pytest.MonkeyPatch.context() as patches:
        shorten(patches)
        run_examples(INDEX, SIZES)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page != INDEX], ids=lambda page: page.stem
)
def test_examples_run(page, readers_folder, tmp_path, monkeypatch, capfd):
    if any(kind == "r" for kind, _ in blocks(page)) and not has_reticulate():
        pytest.skip("needs R with reticulate 1.45 or later")
    monkeypatch.chdir(shutil.copytree(readers_folder, tmp_path / "reader"))
    shorten(monkeypatch)
    before = set(Path().iterdir())
    run_examples(page, SIZES)
    assert capfd.readouterr().out or set(Path().iterdir()) > before


def test_each_command_has_an_example():
    text = "\n".join(code for page in PAGES for _, code in blocks(page))
    assert set(re.findall(r"^stcore (\w+)", text, re.MULTILINE)) == set(COMMANDS)


def test_flags_in_the_text_exist():
    ours = {flag for each in COMMANDS.values() for item in each.params for flag in item.opts} | {"--help"}
    for page in PAGES:
        cited = re.findall(r"`((?:stcore |--)[^`\n]*)`", page.read_text("utf-8"))
        assert set(re.findall(r"--[a-z-]+", " ".join(cited))) <= ours, page.name


def test_links_lead_to_pages_and_headings():
    links = {page: re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")) for page in PAGES}
    assert {INDEX.parent / path for path, _ in links[INDEX]} >= set(PAGES[1:]) - {INDEX}
    for page in PAGES:
        for path, anchor in links[page]:
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"
