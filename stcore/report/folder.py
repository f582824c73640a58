"""What the commands leave in their folder. None may replace its own input, or another kind of result."""

import json
import re
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from stcore._utils.errors import InputError, listing, warn
from stcore._utils.files import atomic_path, prepare_folder, write_text
from stcore._utils.progress import announce
from stcore.hazard.level_map import LevelMap
from stcore.hazard.result import labelled
from stcore.hazard.setting import provenance_of
from stcore.hazard.storms import Catalogue
from stcore.hazard.totals import Totals
from stcore.inference.fit_result import Fit, fingerprint
from stcore.io.safe_text import safe_table
from stcore.report.assessment import Assessment, page_of
from stcore.report.exhibits import Drawing
from stcore.report.figures import event_figures, maps
from stcore.report.figures.style import save_figure
from stcore.report.page import report_of
from stcore.validation.backtest import Backtest
from stcore.validation.comparison import Comparison, load_any_result, named_fits

FIT_FILES = ("result.json", "report.html", "chi.png")
ESTIMATOR_FILE = "estimator.safetensors"
BACKTEST_FILES = ("backtest.csv", "backtest.png")
TOTALS_FILES = ("totals.csv", "totals.png", "joint.csv")
HISTORY_FILES = ("history.csv",)
MAP_FILES = ("map.csv", "map.nc", "map.png")
ASSESSMENT_FILES = ("assessment.html", *TOTALS_FILES, *HISTORY_FILES, *MAP_FILES)
SERIES_FILE, MEMBERS_FILE = "series.csv", "members.csv"
STORM_FILES = ("storms.csv", "storm_table.csv", "storms.nc", "storms.png")


def refuse_inputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """A file in a folder of inputs counts as one if it is a table."""
    places = [Path(path) for path in inputs if path]
    for output in (path for path in outputs if path and path.exists()):
        for place in places:
            with suppress(OSError):
                is_inside = place.is_dir() and place.resolve() in output.resolve().parents
                if output.samefile(place) or (is_inside and output.suffix.lower() in (".csv", ".nc")):
                    raise InputError(
                        f"--out would overwrite the input {output}. Choose another name or folder."
                    )


def refuse_other_result(folder: Path, kind: str) -> None:
    """A result of the same `kind` is replaced, since that is what running a command again means."""
    if not (path := folder / "result.json").is_file():
        return
    found = None
    with suppress(ValueError, LookupError, TypeError):
        found = json.loads(path.read_bytes())["format"]
    if found != kind:
        other = re.fullmatch("stcore-(.*)", str(found))
        what = f"the result of a {other[1]}" if other else "not a result that stcore can read"
        raise InputError(f"{path} is {what}, and would be lost. Give --out another folder, or remove it.")


def checked_folder(folder: Path, names: Sequence[str], inputs: Iterable[Path | str | None]) -> Path:
    """Find out before the long work whether the files `names` may and can be written there."""
    refuse_inputs((folder / name for name in names), inputs)
    prepare_folder(folder)
    return folder


def _set_aside_earlier(result: Fit | Comparison, out: Path, inputs: Sequence[Path]) -> None:
    """What was made from another result must not lie beside this one, even if the run ends here."""
    try:
        names = [fingerprint(fit) for fit in named_fits(load_any_result(out)).values()]
    except InputError:
        names = ["unknown"]
    derived = [
        out / name
        for name in (
            *FIT_FILES[1:],
            ESTIMATOR_FILE,
            SERIES_FILE,
            MEMBERS_FILE,
            *ASSESSMENT_FILES,
            *STORM_FILES,
        )
    ]
    stale = [path for path in derived if path.is_file() and path.resolve() not in inputs]
    if stale and names != list(map(fingerprint, named_fits(result).values())):
        (earlier := out / "earlier" / names[0]).mkdir(parents=True, exist_ok=True)
        for path in stale:
            path.replace(earlier / path.name)
        shutil.copy(out / "result.json", earlier)
        announce(f"The earlier result and its outputs are now in {earlier}.")


def save_results(result: Fit | Comparison, out: Path, inputs: Sequence[Path] = ()) -> None:
    """The numbers first, so that nothing that follows can lose them."""
    if (out / "result.json").is_file():
        _set_aside_earlier(result, out, inputs)
    result.save(out)
    if (
        isinstance(result, Fit)
        and result.estimator
        and (path := out / ESTIMATOR_FILE).resolve() not in inputs
    ):
        result.estimator.save(path)


def save_report(
    result: Fit | Comparison, out: Path, n_jobs: int, notice: str | None, ahead: dict[str, Drawing]
) -> Path:
    page, chi = report_of(result, n_jobs, notice, ahead)
    write_text(out / "report.html", page)
    if chi and isinstance(result, Fit):
        with atomic_path(out / "chi.png") as temporary:
            temporary.write_bytes(chi.png)
    return out / "report.html"


def save_backtest(result: Backtest, out: Path) -> None:
    write_text(out / "backtest.csv", safe_table(result.table))
    save_figure(event_figures.backtest(result), out / "backtest.png")


def save_table(result: Any, table: Any, path: Path) -> Path:
    """Each row says which fit, area, units and climate the `result` belongs to."""
    write_text(path, safe_table(labelled(table, [provenance_of(result)])))
    return path


def _save_netcdf(result: Catalogue | LevelMap, path: Path) -> list[Path]:
    try:
        result.save(path)
    except InputError as error:
        warn(
            "file-not-written",
            f"{path} was not written{', and is that of an earlier run' * path.exists()}. {error}",
        )
        return []
    return [path]


def save_totals(result: Totals, out: Path) -> str:
    """Gives the files' names, as do those below."""
    table, figure, joint = (out / name for name in TOTALS_FILES)
    save_table(result, result.table, table)
    save_figure(event_figures.totals(result), figure)
    return listing((table, figure, *([save_table(result, result.joint, joint)] if len(result.joint) else [])))


def save_storms(catalogue: Catalogue, out: Path) -> str:
    values, table, netcdf, figure = (out / name for name in STORM_FILES)
    catalogue.save(values)
    written = values, save_table(catalogue, catalogue.table, table), *_save_netcdf(catalogue, netcdf)
    save_figure(maps.storms(catalogue), figure)
    return listing((*written, figure))


def save_map(chart: LevelMap, out: Path) -> str:
    table, netcdf, figure = (out / name for name in MAP_FILES)
    chart.save(table)
    save_figure(maps.level_map(chart), figure)
    return listing((table, *_save_netcdf(chart, netcdf), figure))


def save_assessment(study: Assessment, out: Path) -> Path:
    """Gives the page."""
    save_totals(study.totals, out)
    save_table(study.history, study.history.table, out / HISTORY_FILES[0])
    if study.chart:
        save_map(study.chart, out)
    write_text(page := out / ASSESSMENT_FILES[0], page_of(study))
    return page
