from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore_ext._inputs import Counting, Floats, Process, RainCounting, RainProcess, SparseFactors

_Key = NDArray[np.uint32]

MOST_DAYS: int
COARSE_CLASSES: int
ECHOES: int
SPAN: int
KNOT_SHIFT: int
RAIN_SCORES: Floats
RAIN_KNOTS: Floats

class PlaneTransform:
    def __init__(
        self, shape: tuple[int, int], period: tuple[int, int], rows: NDArray[np.intp], dtype: np.dtype
    ) -> None: ...
    def along_rows(
        self,
        noise: NDArray[Any],
        amplitudes: NDArray[Any],
        spectra: NDArray[np.intp],
        between: NDArray[Any],
        first_row: int,
    ) -> None: ...
    def along_columns(self, between: NDArray[Any], out: NDArray[Any]) -> None: ...

def instruction_sets() -> tuple[str, ...]: ...
def instruction_set() -> str: ...
def fill_normals(
    key: _Key, out: NDArray[Any], *, replicate: int = 0, block: int = 0, purpose: int = 0
) -> None: ...
def log_chi2(key: _Key, nu: float, *, replicate: int = 0, block: int = 0, purpose: int) -> float: ...
def to_exponential(values: NDArray[Any], nu: float = ..., log_divisor: float = 0) -> None: ...
def factorise(pairs: Floats, n: int) -> Floats: ...
def within(points: NDArray[Any], weights: Floats) -> NDArray[np.bool_]: ...
def decays(lengths: Floats, rates: Floats, tops: Floats) -> Floats: ...
def regress(
    factors: SparseFactors, points: Floats, curves: Floats, first_knot: int, least_variance: float
) -> None: ...
def colour(
    factors: SparseFactors, rungs: NDArray[np.int32], values: NDArray[Any], is_covariance: bool = False
) -> None: ...
def simulate(
    process: Process, key: _Key, out: NDArray[Any], *, replicate: int = 0, block: int = 0
) -> None: ...
def simulate_rain(
    process: RainProcess,
    seasons: Floats,
    key: _Key,
    out: NDArray[Any],
    state: tuple[Floats, NDArray[Any]],
    *,
    replicate: int = 0,
    block: int = 0,
    span: int = 0,
) -> None: ...
def padded(n_sites: int) -> int: ...
def look_up(x: NDArray[Any], table: NDArray[Any], step: float) -> NDArray[Any]: ...
def to_data_scale(
    survival: NDArray[Any],
    rate: float,
    xi: float,
    floor: float,
    table: NDArray[Any],
    knots: NDArray[Any],
    steps: Floats,
    first: int,
    out: Floats,
) -> None: ...
def to_rain(
    rarities: NDArray[Any],
    table: NDArray[Any],
    rows: NDArray[np.intp],
    curves: NDArray[Any],
    days: NDArray[np.intp],
    n_drizzle: int,
    wet: float,
    tail: float,
    out: Floats,
) -> None: ...
def largest_sums(values: Floats, sign: float, lengths: Sequence[int], n_starts: int) -> Floats: ...
def rain_sums(values: NDArray[np.float32], counting: RainCounting) -> Floats: ...
def summarise(values: NDArray[Any], counting: Counting) -> tuple[Floats, Floats, Floats]: ...
def simulate_and_summarise(
    process: Process, key: _Key, counting: Counting, *, replicate: int = 0
) -> tuple[Floats, Floats, Floats]: ...
