import numpy as np
from numpy.typing import NDArray

def evaluate(
    name: str, values: NDArray[np.float64], delta: NDArray[np.float64], out: NDArray[np.float64]
) -> None: ...
