"""From cells to numbers: marks for missing, decimal commas, and codes that only look like data."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stcore._checks import Floats
from stcore._errors import InputError
from stcore.data.names import folded, tidy
from stcore.data.options import Options

if TYPE_CHECKING:
    from stcore.data.tables import Table

COMMON_MARKS = [
    "",
    "NA",
    "NaN",
    "nan",
    "N/A",
    "n/a",
    "#N/A",
    "NULL",
    "null",
    "None",
    "-",
    "--",
    ".",
    "M",
    "?",
]
_MARKS = {mark.lower() for mark in COMMON_MARKS} | {"<na>", "n.a.", "nd", "missing", "\\n", "#nv", "#n/b"}
_CODES = [-9, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, -32767, -32768]
_CODES += [99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767]
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def _evident_mark(text: str) -> str | None:
    """The decimal mark that a number shows by itself. 1,234 shows none."""
    found = re.fullmatch(r"[-+]?(\d{1,3}([.,])\d{3}(?:\2\d{3})*|\d*)(?!\2)([.,])\d+([eE][-+]?\d+)?", text)
    return found[3] if found and not _GROUPED[found[3]].fullmatch(text) else None


def decimal_mark(sample: Sequence[Sequence[str]], separator: str = "") -> str | None:
    cells = {cell for row in sample for cell in row if "," in cell or "." in cell}
    marks = [_evident_mark(cell) for cell in cells]
    if any(marks):
        return max(".,", key=marks.count)
    # Semicolons are what spreadsheets write where the comma is the decimal mark.
    return "," if separator == ";" and not any(map(_GROUPED["."].fullmatch, cells)) else None


def to_number(cell: Any, decimal: str | None, options: Options) -> tuple[float, str]:
    """A cell's value, and the note that its reading deserves. ValueError says what is wrong with it."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return float(cell), ""
    text = folded(tidy(cell)).replace("−", "-")
    if text in _MARKS or text in options.missing_words or re.fullmatch(r"[-–—*/]+", text):
        return math.nan, ""
    if re.fullmatch(r"#[a-z/0]+[!?]", text):
        return math.nan, "Read {n} spreadsheet error(s), such as #DIV/0!, as missing."
    if text in ("t", "tr", "trace"):
        return 0.0, "Read {n} trace(s), marked T, as 0."
    text, note = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text), ""
    mark = _evident_mark(text)
    if grouping := next((sign for sign in ".," if _GROUPED[sign].fullmatch(text)), None):
        if decimal is None and text.count(",") == 1:
            raise ValueError(
                "may have a decimal or a thousands comma. Set --decimal comma or --decimal point"
            )
        mark = (decimal or ".") if text.count(grouping) == 1 else ".,".replace(grouping, "")
        if mark != grouping and not options.decimal:
            note = f"Read the '{grouping}' in {{n}} number(s) as a thousands mark (--decimal sets it)."
    if mark:
        text = text.replace(".,".replace(mark, ""), "").replace(mark, ".")
    if not _PLAIN.fullmatch(text):
        raise ValueError(
            f"is not a number. Write it like -12.5, or pass --missing {tidy(cell)[:40]!r} if it marks a gap"
        )
    return float(text), note


def numbers_in(table: Table, column: int, options: Options, *, decimal: str | None = None) -> Floats:
    """A column as floats, with NaN for missing. The result may share memory with the table."""
    cells = table.body[column]
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(np.float64, na_value=np.nan)
    else:
        codes, distinct = pd.factorize(cells)
        numbers, counts = np.full(len(distinct) + 1, np.nan), np.bincount(codes + 1)[1:]
        for k, cell in enumerate(distinct):
            try:
                numbers[k], note = to_number(cell, decimal or table.decimal, options)
            except ValueError as error:
                place = table.place(cells.index[np.argmax(codes == k)], column)
                raise InputError(f"{place}: {str(cell)[:40]!r} {error}.") from None
            if note:
                options.notes.count(note, counts[k])
        values = numbers[codes]
    if (infinite := np.isinf(values)).any() and not np.isin(values[infinite], options.missing_numbers).all():
        place = table.place(cells.index[infinite.argmax()], column)
        raise InputError(f"{place}: the value is infinite. Correct it, or pass --missing inf,-inf.")
    return values


def _kinds(table: Table, column: int, options: Options) -> Iterator[str]:
    """Whether each distinct cell of a column is a word or a number."""
    cells = table.body[column]
    for cell in [0] if cells.dtype.kind in "iuf" else cells.dropna().unique():
        try:
            if not math.isnan(to_number(cell, ".", options)[0]) and re.search(r"\d", str(cell)):
                yield "number"
        except ValueError:
            yield "word"


def has_words(table: Table, column: int, options: Options) -> bool:
    """Whether a quarter or more of the distinct cells are words, so that they are no slips of the pen."""
    kinds = list(_kinds(table, column, options))
    return 4 * kinds.count("word") >= max(1, len(kinds))


def is_text(table: Table, column: int, options: Options) -> bool:
    """Whether a column has words, and no number at all, even with a unit after it."""
    if "number" in _kinds(table, column, options) or not has_words(table, column, options):
        return False
    return not any(
        re.match(r"[-+<>]? ?[\d.,]+\W*[a-z]{0,3}\W*$", tidy(c)) for c in table.body[column].unique()
    )


def blank_codes(values: Floats, options: Options) -> None:
    """Turn the numbers that `missing` names into NaN, in place."""
    for code in options.missing_numbers:
        marked = _equals(values, code)
        options.notes.count(f"Read {{n}} value(s) of {code:g} as missing.", marked.sum())
        values[marked] = np.nan


def _equals(values: Floats, code: float) -> Any:
    """Equal to a code, also after storage in single precision."""
    with np.errstate(over="ignore"):
        return (values == code) | (values == float(np.float32(code)))


def suspected_code(values: Floats) -> float | None:
    """A value such as -999 that lies far outside all the others, and so probably marks a gap."""
    for sign, extreme in ((-1, np.fmin.reduce(values, None)), (1, np.fmax.reduce(values, None))):
        code = next((code for code in _CODES if abs(extreme - code) < 1e-7 * abs(code)), None)
        if code is None and not abs(extreme) > 1e19:
            continue
        others = sign * values[~np.isin(values, [extreme, *(c for c in _CODES if c * sign >= 99)])]
        if not (others := others[~np.isnan(others)]).size:
            continue
        # 99.9 mm of rain in tenths can happen once, and so can a frost of -9.
        possible = 0 < extreme < 1000 and np.count_nonzero(values == extreme) < 3
        limit = 1e-9 * abs(extreme) if code is None else 1e-9 if code == -9 else abs(extreme) / 2
        if sign * extreme > 0 and others.max() < limit and not possible:
            return float(extreme)
    return None
