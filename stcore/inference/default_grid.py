"""The χ grid that suits a network and its data, so that nobody has to tune it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore.data.design import Design
from stcore.summaries.grid import N_BINS
from stcore.summaries.scales import USUAL_MEMORY, memory_of

PAIRS_PER_BIN = 6


def default_lags(design: Design, values: NDArray[Any] | None) -> tuple[int, ...]:
    """They reach as far as the data remember."""
    longest = USUAL_MEMORY if values is None else max(USUAL_MEMORY, 2 * memory_of(values, design))
    longest = min(longest, 31, design.n_times // 2 if design.n_times > 14 else design.n_times - 1)
    steps = np.maximum(np.arange(1, 8), np.geomspace(1, max(longest, 1), 7).round())
    return 0, *(int(step) for step in steps if step <= longest)


def default_bins(design: Design) -> list[float]:
    """Edges of bins that all hold pairs, finest at short distances."""
    distances, counts = np.unique(design.sites.distances.round(6), return_counts=True)
    distances, n_pairs = distances[1:], counts[1:] // 2
    total = int(n_pairs.sum())
    n_bins = min(max(total // PAIRS_PER_BIN, 1), N_BINS)
    covered = total if total < 100 else 0.8 * total
    steps = np.arange(1, n_bins + 1)
    counts = np.minimum(np.maximum(covered * (steps / n_bins) ** 1.5, PAIRS_PER_BIN * steps), total)
    last = np.unique(np.searchsorted(np.cumsum(n_pairs), counts))
    between = (distances + np.append(distances[1:], 1.002 * distances[-1])) / 2
    return [0.0, *between[last].tolist()]
