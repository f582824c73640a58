"""``stcore reproduce``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from stcore._checks import one_of
from stcore._files import write_text
from stcore.analysis.reproduction import Studies
from stcore.cli import fit_options as shared
from stcore.cli import model_options as models
from stcore.inference.learning import RECIPES
from stcore.report.figure_files import save_figure
from stcore.report.study_figures import delta_study, parameter_study

NOTICE = """\
stcore does not have the paper's North Brabant data. These studies use 30 made-up sites, 68 km across.
With the ECA&D files of those 30 gauges in a folder, this repeats the paper's own fit:
  stcore fit FOLDER --months 3-5 --years 1999-2018 --model 3 --recipe paper --out out
"""
FIGURES: dict[str, Any] = {
    "intervals": None,
    "delta": delta_study,
    "configurations": partial(parameter_study, label="configuration"),
    "consistency": partial(parameter_study, label="blocks, N"),
}


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and figures.")] = Path(
        "out/paper"
    ),
    study: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Only this one of {', '.join(FIGURES)}; may be repeated."),
    ] = None,
    recipe: Annotated[str, typer.Option(help="paper, or default for stcore's own estimator.")] = "paper",
    simulations: shared.Simulations = None,
    seed: models.SeedOption = 0,
    jobs: models.Jobs = -1,
) -> None:
    """Rerun the paper's simulation studies on a stand-in layout. The same command resumes a run."""
    names = [one_of("--study", name, FIGURES) for name in study or FIGURES]
    studies = Studies(out / "estimators", one_of("--recipe", recipe, RECIPES), simulations, seed, jobs)
    shared.prepare_folder(out)
    print(NOTICE, flush=True)
    for name in names:
        table = getattr(studies, name)()
        write_text(out / f"{name}.csv", table.to_csv(index=False))
        if FIGURES[name] is None:
            title, shown = (
                "90 % bootstrap intervals at the paper's estimates",
                table.set_index(["model", "parameter"]),
            )
        else:
            save_figure(FIGURES[name](table), out / f"{name}.png")
            errors = table.assign(error=(table["estimate"] - table["truth"]).abs())
            title = f"Mean absolute error, drawn in {out / name}.png"
            shown = errors.pivot_table("error", ["model", "case"], "parameter")
        print(f"{title}\n{shown.to_string(float_format='{:.3f}'.format)}\n", flush=True)
