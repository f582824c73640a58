"""Run the tutorial on KNMI's values from STCORE_TEST_DATA, and copy its figures into the manual."""

import os
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from manual import ROOT, knmi_download, run_examples, tutorial_stations

folder = Path(os.environ["STCORE_TEST_DATA"], "nl_knmi_rain")
rain = pd.read_csv(folder / "values.csv", index_col=0, parse_dates=True)[tutorial_stations()]
places = pd.read_csv(folder / "stations.csv", dtype={"station": str}).set_index("station")
with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
    Path("knmi.txt").write_text(knmi_download(rain, places))
    run_examples(ROOT / "docs/tutorial.md", {})
    for name in ("backtest", "totals", "storms"):
        shutil.copy(f"winter/{name}.png", ROOT / f"docs/figures/tutorial-{name}.png")
