"""What the simulation and counting kernels take."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Storms:
    """What the flexible model adds to a `Process`, whose `w_space` then has an axis of sizes."""

    weather: Floats  # (K, 7): the fields of `Weather` in _table.pxd
    regional: Floats | None  # the factors of R's regional part


@dataclass(frozen=True)
class Process:
    """K replicates of a separable model.

    A correlation is given as AR(1) coefficients (K,) or as lower Cholesky factors (K or 1, n, n).
    An infinite ν makes a process Gaussian.
    """

    delta: Floats
    nu_r: Floats
    nu_w: Floats
    r_over_space: bool
    r: Floats
    w_space: Floats
    w_time: Floats
    storms: Storms | None = None


class CompiledStatistic(Protocol):
    @property
    def address(self) -> int: ...

    @property
    def size(self) -> int: ...


@dataclass(frozen=True)
class Counting:
    """What to count in data sets of one shape. `Recipe` in _table.pxd describes the fields."""

    shape: tuple[int, int, int]
    wanted: NDArray[np.int32]
    bin_of: NDArray[np.int32]
    n_bins: int
    n_lags: int
    site_keys: NDArray[np.uint32]
    bin_masks: NDArray[np.uint32] | None = None
    order: NDArray[np.int32] | None = None
    observed: NDArray[np.bool_] | None = None
    strict: bool = False
    classes: NDArray[np.uint8] | None = None  # (2, sites + 1): fine_of and coarse_of
    statistic: CompiledStatistic | None = None
    window: int = 0
    tie_bands: NDArray[np.int32] | None = None
