"""Keeping users' text inert in the CSV that we write."""

import csv
import io
import math
from collections.abc import Iterable
from typing import Any

from stcore.io.names import quoted


def safe_cell(value: object) -> object:
    """`value`, behind an apostrophe if it is text that a spreadsheet would run as a formula.

    Numbers pass unchanged. The readers take the apostrophe off again.
    """
    return quoted(value) if isinstance(value, str) else value


def safe_csv(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    """A table as CSV text, with every cell inert and NaN as an empty cell."""
    lines = []
    for row in (header, *rows):
        line = io.StringIO()
        # With both characters in the terminator, the writer quotes a cell that holds either.
        csv.writer(line, lineterminator="\r\n").writerow(
            "" if isinstance(cell, float) and math.isnan(cell) else safe_cell(cell) for cell in row
        )
        lines.append(line.getvalue()[:-2] + "\n")
    return "".join(lines)


def safe_table(table: Any) -> str:
    """`safe_csv` of a DataFrame."""
    return safe_csv(table.columns, table.itertuples(index=False))
