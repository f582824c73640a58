from typing import Literal

import numpy as np
from numpy.typing import NDArray

def fit(
    excesses: NDArray[np.float64],
) -> tuple[Literal["found", "boundary", "unbounded"], dict[str, float]]: ...
def to_survival(
    values: NDArray[np.float64],
    rate: float,
    thresholds: NDArray[np.float64],
    scales: NDArray[np.float64],
    xi: float,
    out: NDArray[np.float64],
) -> None: ...
