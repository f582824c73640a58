"""``stcore demo``."""

import tempfile
from pathlib import Path

from stcore._errors import InputError
from stcore.analysis import fitting
from stcore.analysis.result import Fit, text_table
from stcore.cli import fit_options as shared
from stcore.cli import model_options as models
from stcore.cli.data_options import Source
from stcore.cli.fit import save_beside_report
from stcore.models.parameters import describe
from stcore.simulation.stand_in import TRUTH, write_simulated_gauges

NOTICE = "These data are SIMULATED: 30 made-up gauges and 20 springs, from Model 3 at the paper's estimates."


def _truth_table(result: Fit) -> str:
    rows = [("", "truth", "estimate", "90 % interval")]
    for name, (low, high) in result.intervals.items():
        rows.append(
            (
                describe(name)[0],
                f"{TRUTH[name]:.3f}",
                f"{result.estimates[name]:.3f}",
                f"{low:.3f} to {high:.3f}",
            )
        )
    return "\n".join(["", "The simulation's truth beside the estimates", *text_table(rows)])


def _write_inputs(out: Path, seed: int) -> tuple[Path, Path]:
    """The names are those of users' own files, so other content under them is never replaced."""
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        made = write_simulated_gauges(Path(scratch), seed)
        for new in made:
            if (old := out / new.name).exists() and old.read_bytes() != new.read_bytes():
                raise InputError(f"{old} exists and is not this demo's. Give --out another folder.")
        values, stations = (new.replace(out / new.name) for new in made)
    return values, stations


def demo(
    out: shared.Out = Path("out/demo"),
    simulations: shared.Simulations = None,
    seed: models.SeedOption = 0,
    jobs: models.Jobs = -1,
) -> None:
    """Simulate gauges at the paper's estimates, write them as CSV, fit them, and show the truth."""
    shared.prepare_folder(out)
    values, stations = _write_inputs(out, seed)
    source = Source({"values": [str(values)], "stations": str(stations), "months": "3-5", "units": "mm"})
    flags = {"out": out, "seed": seed} | ({"simulations": simulations} if simulations else {})
    command = shared.command_line("fit", source, flags)
    print(
        f"{NOTICE}\nThey are in the two files that you would bring. Now running:\n  {command}\n", flush=True
    )
    result = fitting.fit(source.read(), n_simulations=simulations, seed=seed, n_jobs=jobs)
    save_beside_report(result, out)
    shared.deliver(result, out, command, source, jobs, NOTICE)
    print(_truth_table(result))
