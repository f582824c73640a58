"""What `stcore simulate` simulates on: the stations of a table, or a grid placed over them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stcore._checks import Floats
from stcore._errors import InputError, warn
from stcore._files import PathLike
from stcore.data.sites import Sites
from stcore.models.trend import sites_in_frame

_BORDER = 1.15  # a grid over stations is this much wider than they are


def read_stations(path: PathLike, coordinates: str | None = None) -> Sites:
    """Every station of a table, in its order."""
    from stcore.data.headers import coordinate_columns
    from stcore.data.names import role, tidy
    from stcore.data.options import Options
    from stcore.data.sources import station_tables
    from stcore.data.stations import name_columns, places_in, sites_at

    options = Options.checked(coordinates=coordinates)
    tables = station_tables(path, options)
    table = next((table for table in tables if coordinate_columns(table.header)), tables[0])
    rows = np.flatnonzero(table.body.map(tidy).ne("").any(axis=1))
    label = next((i for i in name_columns(table) if role(table.header[i]) or not table.header[i]), -1)
    names = [tidy(cell) for cell in (table.body[label].iloc[rows] if label >= 0 else range(len(rows)))]
    if not (places := places_in(table, rows, names, label, options)):
        raise InputError(f"{path} lists no stations.")
    for note in options.notes.texts():
        warn(note)
    try:
        return sites_at(places)
    except InputError as error:
        raise InputError(f"{path}: {str(error).partition(' --exclude')[0]}") from None


@dataclass(frozen=True)
class Ground:
    """Where values are simulated, and where that is among the stations.

    A grid starts at its own (0, 0), which lies at `origin` in the frame of the stations' `Sites.xy`.
    """

    sites: Sites
    stations: Sites | None = None
    origin: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def grid(cls, shape: tuple[int, int], spacing: float | None, stations: Sites | None) -> Ground:
        """A grid centred on the stations. Without a `spacing` it just covers them, or has steps of 1 km."""
        if stations is None:
            return cls(Sites.grid(shape, 1.0 if spacing is None else spacing))
        low, high = stations.xy.min(axis=0), stations.xy.max(axis=0)
        steps = np.array(shape[::-1]) - 1
        if spacing is None:
            spacing = float((_BORDER * (high - low) / np.maximum(steps, 1)).max()) or 1.0
        sites = Sites.grid(shape, spacing)
        x, y = (low + high - steps * spacing) / 2
        return cls(sites, stations, (x, y))

    @property
    def xy(self) -> Floats:
        """(sites, 2) km, in the stations' frame."""
        return self.sites.xy + self.origin

    @property
    def placed(self) -> Sites:
        """The sites in the stations' own coordinates, where margins know them."""
        return sites_in_frame(self.stations, self.xy) if self.stations else self.sites

    @property
    def names(self) -> Iterable[str]:
        if self.sites.shape is None or len(self.sites.shape) == 1:
            return self.sites.names
        return (f"y{row}_x{column}" for row, column in np.ndindex(self.sites.shape))
