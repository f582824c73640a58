"""The conventions of ECA&D, KNMI and GHCN-Daily tables: their flags, codes and units."""

import re
from typing import Any

import numpy as np
import pandas as pd

from stcore._utils.arguments import Floats
from stcore.io.names import keyword, tidy
from stcore.io.options import Options
from stcore.io.tables.columns import numbers_in
from stcore.io.tables.table import Table, frame_table

GHCN_ID = r"[A-Z]{2}[0-9A-Z][0-9A-Z_-]{8}"
# The units of an element in GHCN-Daily itself, and in "metric" and "standard" exports.
_GHCN_UNITS = {
    "PRCP EVAP WESD WESF MDPR THIC": ("0.1 mm", "mm", "inches"),
    "SNOW SNWD": ("mm", "mm", "inches"),
    "TMAX TMIN TAVG TOBS": ("0.1 °C", "°C", "°F"),
    "AWND WSF1 WSF2 WSF5 WSFG WSFI WSFM": ("0.1 m/s", "m/s", "mph"),
}


class Provider:
    """A table that follows no provider's conventions."""

    def is_flag(self, heading: str) -> bool:
        return False

    def values(self, table: Table, column: int, variable: str, options: Options) -> tuple[Floats, str]:
        """The values of a column, with NaN where they are missing or flagged, and their units."""
        return numbers_in(table, column, options), ""

    def places(self, table: Table) -> Table | None:
        """The coordinates above the header."""
        return None


def provider_of(table: Table) -> Provider:
    keys = [keyword(heading) for heading in table.header]
    if {"staid", "souid"} & set(keys) and any(f"q{key}" in keys for key in keys if key):
        return _Ecad()
    if {"stn", "yyyymmdd"} <= set(keys):
        return _Knmi()
    listed = any(re.fullmatch(f"(GHCND:)?{GHCN_ID}", cell) for row in table.sample[:1] for cell in row)
    if listed and ({"element", "qflag"} <= set(keys) or any(ghcn_units(key.upper()) for key in keys)):
        return _Ghcn()
    return Provider()


def _column(table: Table, key: str) -> int | None:
    return next((i for i, heading in enumerate(table.header) if keyword(heading) == key), None)


def _description(table: Table, variable: str) -> str:
    """What the text above the header says of a variable, with its indented second line."""
    pattern = rf"^[#\d\- \t]*{re.escape(variable)}\s*[:=](.*(?:\n {{4,}}\S.*)?)"
    found = re.search(pattern, table.preamble, re.MULTILINE | re.IGNORECASE)
    return found[1] if found else ""


def _degrees(units: str) -> str:
    return re.sub(r"(degrees |graden |&#176;|[^\w .])?(Celsius|C\b)", "°C", units.strip())


class _Ecad(Provider):
    def is_flag(self, heading: str) -> bool:
        return heading.upper().startswith(("Q_", "SOUID"))

    def values(self, table: Table, column: int, variable: str, options: Options) -> tuple[Floats, str]:
        values = numbers_in(table, column, options)
        missing = values == -9999
        if (flags := _column(table, f"q{keyword(variable)}")) is not None:
            quality = numbers_in(table, flags, options)
            suspect = (quality == 1) & ~missing
            options.notes.count("Dropped {n} value(s) that ECA&D flags as suspect.", suspect.sum())
            options.notes.count(
                "Found {n} value(s) that ECA&D marks as missing.", (missing | (quality == 9)).sum()
            )
            missing = missing | suspect | (quality == 9)
        units = re.search(r".* in (.+)", _description(table, variable))
        return np.where(missing, np.nan, values), _degrees(units[1]) if units else "0.1 mm" * (
            keyword(variable) == "rr"
        )


class _Knmi(Provider):
    def values(self, table: Table, column: int, variable: str, options: Options) -> tuple[Floats, str]:
        values, description = numbers_in(table, column, options), _description(table, variable)
        rain = variable.upper() in ("RH", "RHX", "RD")
        if rain or variable.upper() == "SQ" or re.search(r"-1 (for|voor) <", description):
            options.notes.count("Read {n} trace(s), which KNMI writes as -1, as 0.", (values == -1).sum())
            values = np.where(values == -1, 0.0, values)
        # The English follows the Dutch.
        units = re.findall(r"\(in ([^)]+)\)|in \(([^)]+)\)", description)
        return values, "0.1 mm" if rain else _degrees("".join(units[-1])) if units else ""

    def places(self, table: Table) -> Table | None:
        number = r"[ \t]+(-?\d+\.\d+)"
        rows = re.findall(
            rf"^#\s*(\d+):?{number}{number}(?:{number})?[ \t]*(.*)", table.preamble, re.MULTILINE
        )
        columns = ["station", "lon", "lat", "altitude", "name"]
        return frame_table(table.source, pd.DataFrame(rows, columns=columns)) if rows else None


def ghcn_units(element: str, system: int = 0) -> str:
    return next((units[system] for names, units in _GHCN_UNITS.items() if element in names.split()), "")


def ghcn_screened(values: Floats, failed: Any, presumed: Any, options: Options) -> Floats:
    """Without -9999, and without the values that have a quality flag."""
    missing = (values == -9999) | np.isnan(values)
    options.notes.count("Dropped {n} value(s) that failed a GHCN quality check.", (failed & ~missing).sum())
    options.notes.count(
        "Kept {n} zero(s) that GHCN marks as 'missing, presumed zero'.", (presumed & ~failed & ~missing).sum()
    )
    return np.where(missing | failed, np.nan, values)


class _Ghcn(Provider):
    def is_flag(self, heading: str) -> bool:
        return bool(re.search(r"(attributes|flag|obstime|timeofobservation)\d*$", keyword(heading)))

    def values(self, table: Table, column: int, variable: str, options: Options) -> tuple[Floats, str]:
        def flagged(flags: int | None, pattern: str) -> Any:
            if flags is None:
                return np.zeros(len(table.body), bool)
            codes, distinct = pd.factorize(table.body[flags])
            return np.array([*(bool(re.match(pattern, tidy(cell))) for cell in distinct), False])[codes]

        if (attributes := _column(table, f"{keyword(variable)}attributes")) is not None:
            # Measurement flag, quality flag, source, time.
            failed, presumed = flagged(attributes, r"[^,]*, ?[A-Z]"), flagged(attributes, "P,")
        else:
            # Older exports repeat the same two headings after each element.
            after = {keyword(h): i for i, h in enumerate(table.header[column + 1 : column + 3], column + 1)}
            failed = flagged(after.get("qualityflag", _column(table, "qflag")), "[A-Z]")
            presumed = flagged(after.get("measurementflag", _column(table, "mflag")), "P")
        values = ghcn_screened(numbers_in(table, column, options), failed, presumed, options)
        if _column(table, "element") is not None:
            return values, ghcn_units(variable.upper())
        system = self._system(table, options)
        units = "" if system is None else ghcn_units(variable.upper(), system)
        if units and not options.units:
            options.notes.say(
                f"Took {variable} to be in {units}, from the digits of PRCP: "
                "GHCN exports state no units (--units sets them)."
            )
        return values, units

    def _system(self, table: Table, options: Options) -> int | None:
        """Rain has no decimals in tenths of a mm, one in mm, and two in inches."""
        if (column := _column(table, "prcp")) is None:
            return None
        rain = numbers_in(table, column, Options(missing_words=options.missing_words))
        rain = rain[rain > 0]
        written = {len(re.sub(r"^[^.,]*[.,]?", "", row[column])) for row in table.sample if column < len(row)}
        if 2 in written or (np.abs(rain * 10 - np.rint(rain * 10)) > 1e-4).any():
            return 2
        return 1 if 1 in written or (rain % 1).any() else 0 if rain.size else None
