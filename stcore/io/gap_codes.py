"""Numbers that only look like data, such as -999."""

from typing import Any

import numpy as np

from stcore._utils.arguments import Floats
from stcore.io.options import Options

_CODES = [-9, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, -32767, -32768]
_CODES += [99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767]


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
