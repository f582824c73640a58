"""``stcore demo``."""

from pathlib import Path

from stcore._utils.files import prepare_folder
from stcore.cli import fit_options as shared
from stcore.cli import model_options as models
from stcore.cli.data_options import Source
from stcore.fitting import fit as fitting
from stcore.fitting.result import FORMAT
from stcore.paper.demo import NOTICE, truth_table, write_inputs
from stcore.report.overwriting import refuse_other_result


def demo(
    out: shared.Out = Path("out/demo"),
    simulations: shared.Simulations = None,
    seed: models.SeedOption = 0,
    jobs: models.Jobs = -1,
) -> None:
    """Simulate gauges at the paper's estimates, write them as CSV, fit them, and show the truth."""
    refuse_other_result(out, FORMAT)
    prepare_folder(out)
    values, stations = write_inputs(out, seed)
    source = Source({"values": [str(values)], "stations": str(stations), "months": "3-5", "units": "mm"})
    flags = {"out": out, "seed": seed} | ({"simulations": simulations} if simulations else {})
    command = shared.command_line("fit", source, flags)
    print(
        f"{NOTICE}\nThey are in the two files that you would bring. Now running:\n  {command}\n", flush=True
    )
    result = fitting.fit(source.read(), n_simulations=simulations, seed=seed, n_jobs=jobs)
    shared.deliver(result, out, command, source, jobs, NOTICE)
    print(truth_table(result))
