"""`stcore.read`."""

from typing import Any

import numpy as np

from stcore.data.observations import Observations
from stcore.data.sites import Sites


def read(
    values: Any, stations: Any = None, *, months: Any = None, years: Any = None, **_: Any
) -> Observations:
    """Read a clean wide daily CSV file and its station table."""
    import pandas as pd

    path = values[0] if isinstance(values, list | tuple) else values
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    places = pd.read_csv(stations, dtype={"station": str}).set_index("station").loc[table.columns]
    extra = {
        name: places[name] for name in places.select_dtypes("number") if name not in ("x", "y", "lon", "lat")
    }
    if "lon" in places:
        sites = Sites.from_lonlat(places["lon"], places["lat"], names=list(table), covariates=extra)
    else:
        sites = Sites.from_xy(places[["x", "y"]], names=list(table), covariates=extra)
    if isinstance(months, str):
        first, last = int(months.split("-")[0]), int(months.split("-")[-1])
        months = [(first - 1 + k) % 12 + 1 for k in range((last - first) % 12 + 1)]
    if isinstance(years, str):
        years = int(years.split("-")[0]), int(years.split("-")[-1])
    months = list(months or sorted(set(table.index.month)))
    table = table.asfreq("D")
    table = table[table.index.month.isin(months)]
    label = table.index.year - (table.index.month < months[0])
    blocks = {y: b.to_numpy() for y, b in table.groupby(label) if not years or years[0] <= y <= years[1]}
    array = np.full((len(blocks), max(map(len, blocks.values())), len(sites)), np.nan)
    for out, block in zip(array, blocks.values(), strict=True):
        out[: len(block)] = block
    return Observations(array, sites, blocks=tuple(map(str, blocks)))
