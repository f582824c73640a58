"""``stcore reproduce``."""

from pathlib import Path
from typing import Annotated

import typer

from stcore._utils.arguments import one_of
from stcore._utils.files import prepare_folder
from stcore.cli import fit_options as shared
from stcore.cli import model_options as models
from stcore.inference.recipes import RECIPES
from stcore.paper.studies import FIGURES, Studies

NOTICE = """\
stcore does not have the paper's North Brabant data. These studies use 30 made-up sites, 68 km across.
With the ECA&D files of those 30 gauges in a folder, this repeats the paper's own fit:
  stcore fit FOLDER --months 3-5 --years 1999-2018 --model 3 --recipe paper --out out
"""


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
    studies = Studies(out, one_of("--recipe", recipe, RECIPES), simulations, seed, jobs)
    prepare_folder(out)
    print(NOTICE, flush=True)
    for name in names:
        print(studies.write(name), flush=True)
