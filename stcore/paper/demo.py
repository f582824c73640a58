"""The demo: simulated gauges in the files that a user would bring, and the truth beside their fit."""

import tempfile
from pathlib import Path

from stcore._utils.errors import InputError
from stcore._utils.text import text_table
from stcore.fitting.result import Fit
from stcore.fitting.text import symbols_of
from stcore.paper.demo_data import TRUTH, write_simulated_gauges

NOTICE = "These data are SIMULATED: 30 made-up gauges and 20 springs, from Model 3 at the paper's estimates."


def truth_table(result: Fit) -> str:
    rows = [("", "truth", "estimate", "90 % interval")]
    for name, (low, high) in result.intervals.items():
        rows.append(
            (
                symbols_of(result, [name]),
                f"{TRUTH[name]:.3f}",
                f"{result.estimates[name]:.3f}",
                f"{low:.3f} to {high:.3f}",
            )
        )
    return "\n".join(["", "The simulation's truth beside the estimates", *text_table(rows)])


def write_inputs(out: Path, seed: int) -> tuple[Path, Path]:
    """The names are those of users' own files, so other content under them is never replaced."""
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        made = write_simulated_gauges(Path(scratch), seed)
        for new in made:
            if (old := out / new.name).exists() and old.read_bytes() != new.read_bytes():
                raise InputError(f"{old} exists and is not this demo's. Give --out another folder.")
        values, stations = (new.replace(out / new.name) for new in made)
    return values, stations
