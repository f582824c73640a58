"""What the statistical studies share: where their results go, and how they print."""

import json
import os
import sys
from pathlib import Path

import stcore

RESULTS = Path(__file__).parent / "results"
REAL_DATA = {
    "nl_veluwe_rain": {"months": "3-5", "years": (1996, 2015)},
    "nl_knmi_gust": {"months": "12-2"},
    "eobs_grid_rain": {"months": "3-5"},
    "colorado_rain": {},
}


def real_data(name: str) -> stcore.Observations:
    if not os.environ.get("STCORE_TEST_DATA"):
        sys.exit("Set STCORE_TEST_DATA to the folder of the real data sets.")
    folder = Path(os.environ["STCORE_TEST_DATA"], name)
    return stcore.read(folder / "values.csv", stations=folder / "stations.csv", **REAL_DATA[name])


def kept_estimator(name: str, train) -> stcore.Estimator:
    """Studies share their estimators through bench/results. Delete that folder to start afresh."""
    path = RESULTS / f"{name}.safetensors"
    if not path.exists():
        train().save(path)
    return stcore.load_estimator(path)


def report(study: str, **row) -> None:
    RESULTS.mkdir(exist_ok=True)
    line = json.dumps({"study": study, **row}, ensure_ascii=False)
    print(line, flush=True)
    with (RESULTS / "studies.jsonl").open("a") as log:
        print(line, file=log)
