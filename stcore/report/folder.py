"""What the commands leave in their folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stcore._utils.errors import InputError, listing, warn
from stcore._utils.files import prepare_folder, write_text
from stcore.checks.backtest import Backtest
from stcore.comparison.result import Comparison
from stcore.events.catalogue import Catalogue
from stcore.events.totals_result import Totals
from stcore.figures import backtest_figure, catalogue_figure, totals_figure
from stcore.figures.chi_figures import chi_fit
from stcore.figures.files import save_figure
from stcore.fitting.result import Fit, result_path
from stcore.io.safe_text import safe_table

TOTALS_FILES = ("totals.csv", "totals.png")
STORM_FILES = ("storms.csv", "storm_table.csv", "storms.nc", "storms.png")


def folder_beside(result: Path, out: Path | None, names: Sequence[str], inputs: Sequence[Any]) -> Path:
    """Where the files `names` go: by default beside the result. `inputs` are paths, or results."""
    folder = out or result_path(result).parent
    paths = [result_path(result)]
    for each in filter(None, inputs):
        data: dict[str, Any] = (
            each.settings.get("data") or {} if isinstance(each, Fit | Comparison) else {"values": [each]}
        )
        paths += [Path(path) for path in (*data.get("values", ()), data.get("stations")) if path]
    if clashes := {(folder / name).resolve() for name in names} & {path.resolve() for path in paths}:
        raise InputError(f"The output would overwrite the input {clashes.pop()}. Give --out another folder.")
    prepare_folder(folder)
    return folder


def save_results(result: Fit | Comparison, out: Path) -> None:
    """The numbers first, so that nothing that follows can lose them."""
    result.save(out)
    if isinstance(result, Fit):
        if result.estimator is not None:
            result.estimator.save(out / "estimator.safetensors")
        test = result.lack_of_fit
        save_figure(chi_fit(test.observed, test.expected, test.lower, test.upper), out / "chi.png")


def save_backtest(result: Backtest, out: Path) -> None:
    write_text(out / "backtest.csv", safe_table(result.table))
    save_figure(backtest_figure.backtest(result), out / "backtest.png")


def save_totals(result: Totals, out: Path) -> str:
    """Gives the files' names."""
    table, figure = (out / name for name in TOTALS_FILES)
    write_text(table, safe_table(result.table))
    save_figure(totals_figure.totals(result), figure)
    return listing((table, figure))


def save_storms(catalogue: Catalogue, out: Path) -> str:
    """Gives the files' names."""
    values, table, netcdf, figure = paths = [out / name for name in STORM_FILES]
    catalogue.save(values)
    write_text(table, safe_table(catalogue.table))
    try:
        catalogue.save(netcdf)
    except InputError as error:
        warn(f"{netcdf} was not written{', and is that of an earlier run' * netcdf.exists()}. {error}")
        paths.remove(netcdf)
    save_figure(catalogue_figure.storms(catalogue), figure)
    return listing(paths)
