"""What the statistical studies share: where their results go, and how they print."""

import json
import os
import sys
import warnings
from pathlib import Path

from joblib import Parallel, delayed

import stcore

RESULTS = Path(__file__).parent / "results"
NETWORKS = {
    "veluwe spring": ("nl_veluwe_rain", {"months": "3-5", "years": "1976-2015"}),
    "veluwe summer": ("nl_veluwe_rain", {"months": "6-8", "years": "1976-2015"}),
    "dutch rain": ("nl_knmi_rain", {"months": "6-8"}),
    "dutch gusts": ("nl_knmi_gust", {"months": "12-2"}),
    "dutch heat": ("nl_knmi_tmax", {"months": "6-8"}),
    "eobs rain": ("eobs_grid_rain", {"months": "3-5"}),
    "colorado rain": ("colorado_rain", {"months": "6-8"}),
}


def real_data(name: str, **changes) -> stcore.Observations:
    if not os.environ.get("STCORE_TEST_DATA"):
        sys.exit("Set STCORE_TEST_DATA to the folder of the real data sets.")
    folder, options = Path(os.environ["STCORE_TEST_DATA"], NETWORKS[name][0]), NETWORKS[name][1]
    return stcore.read(folder / "values.csv", stations=folder / "stations.csv", **options | changes)


def _kept_case(work, case):
    path = RESULTS / work.__name__ / f"{'_'.join(map(str, case))}.json"
    if not path.exists():
        with warnings.catch_warnings(action="ignore", category=stcore.StcoreWarning):
            text = json.dumps(work(*case))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return json.loads(path.read_text())


def kept_cases(work, cases) -> list:
    """`work(*case)` for each case, in a process for each core. Its results are kept in bench/results."""
    return Parallel(-1, batch_size=1)(delayed(_kept_case)(work, case) for case in cases)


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


def run_parts(usage: str, *studies) -> None:
    """Those that the command line names, or all."""
    warnings.simplefilter("ignore", stcore.StcoreWarning)
    parts = {part.__name__: part for part in studies}
    if set(sys.argv[1:]) - parts.keys():
        sys.exit(usage)
    for name in sys.argv[1:] or parts:
        parts[name]()
