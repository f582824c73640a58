"""``stcore chi``."""

import re
import sys
from typing import Annotated, Any

import typer

from stcore._utils.arguments import one_of
from stcore._utils.errors import InputError
from stcore.cli import fit_options as shared
from stcore.cli.data_options import Source, reads_data
from stcore.io.safe_text import safe_table
from stcore.margins.quantity import turned
from stcore.summaries.chi import chi as chi_grid
from stcore.summaries.grid import LAGS, LEVELS, MOST_CELLS, N_BINS

Levels = Annotated[str, typer.Option(metavar="U,...", help="Quantile levels, rising.")]
Bins = Annotated[str, typer.Option(metavar="N|KM,...", help="A number of distance bins, or their edges.")]
Lags = Annotated[str, typer.Option(metavar="N|0-7|K,...", help="A number of lags from 0, a range or a list.")]
Ties = Annotated[str, typer.Option(help="Ties at a threshold: expected (broken at random) or strict.")]
DEFAULT_LEVELS, DEFAULT_BINS, DEFAULT_LAGS = ",".join(map(str, LEVELS)), str(N_BINS), f"0-{LAGS[-1]}"


def _numbers(flag: str, text: str, example: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers such as {example}, not {text!r}.") from None


def grid_from_flags(levels: str, bins: str, lags: str) -> dict[str, Any]:
    """The keywords `levels`, `bins` and `lags` of `stcore.chi`."""
    steps: Any
    if ends := re.fullmatch(r"(\d{1,9})-(\d{1,9})", lags):
        steps = range(int(ends[1]), min(int(ends[2]), int(ends[1]) + MOST_CELLS) + 1)
    else:
        steps = int(lags) if lags.isdecimal() and int(lags) else _numbers("--lags", lags, "8, 0-7 or 0,1,5")
    return {
        "levels": _numbers("--levels", levels, "0.9,0.95"),
        "bins": int(bins) if bins.isdecimal() else _numbers("--bins", bins, "8 or 0,10,25,50"),
        "lags": steps,
    }


@reads_data
def chi(
    source: Source,
    context: typer.Context,
    levels: Levels = DEFAULT_LEVELS,
    bins: Bins = DEFAULT_BINS,
    lags: Lags = DEFAULT_LAGS,
    ties: Ties = "expected",
    seasonal: shared.Seasonal = None,
    trend: shared.Trend = None,
    tail: shared.Tail = "upper",
) -> None:
    """Print the tail dependence χ by level, distance (km) and lag, as CSV."""
    grid = grid_from_flags(levels, bins, lags)
    one_of("--ties", ties, ("expected", "strict"))
    data = shared.standardised_by_flags(context, source.read(), grid["levels"][0])
    frame = chi_grid(turned(data, tail), ties=ties, **grid).to_frame()
    sys.stdout.write(safe_table(frame))
