"""The prior and the χ grid that suit a network and its data, so that nobody has to tune them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._errors import InputError
from stcore.data.design import Design
from stcore.models.model import Model
from stcore.models.priors import Range
from stcore.summaries.chi import ChiSummary
from stcore.summaries.grid import LEVELS, N_BINS, Bins, Grid, Lags, Levels
from stcore.summaries.pairs import pair_chi

PAPER_DISTANCE = 68.0  # km, across the paper's network
PAIRS_PER_BIN = 6
USUAL_MEMORY = 7  # time steps, where no data say otherwise

_SHAPES: dict[str, Range] = {
    "delta": (0.0, 1.0),
    "nugget": (0.0, 0.6),
    "nu": (0.5, 30.0, "log"),
    "angle": (0.0, 180.0),
    "ratio": (1.0, 6.0, "log"),
    "interaction": (0.0, 1.0),
    **{f"power{suffix}": (0.3, 2.0) for suffix in ("_r", "1", "2")},
    **{f"smoothness{suffix}": (0.15, 4.0, "log") for suffix in ("_r", "1", "2")},
}


def require_network(design: Design) -> None:
    if len(design.sites) < 3:
        raise InputError(f"Estimating dependence in space takes at least 3 sites, not {len(design.sites)}.")


def paper_ranges(model: Model, design: Design) -> dict[str, Range]:
    """The paper's box, with ranges in space scaled to the network."""
    scale = design.sites.distances.max() / PAPER_DISTANCE
    space, time = (4 * scale, 16 * scale), (0.0, 2.5)
    return {**_SHAPES, "phi": space if model.r_over == "space" else time, "psi1": space, "psi2": time}


def wide_ranges(model: Model, design: Design, values: NDArray[Any] | None = None) -> dict[str, Range]:
    """Ranges from practical independence between neighbours to near-complete dependence."""
    distances = design.sites.distances
    neighbours = float(np.median(np.partition(distances, 1, axis=1)[:, 1]))
    space = (_rounded(neighbours / 4), _rounded(20 * distances.max()), "log")
    memory = USUAL_MEMORY if values is None else _memory(values, design)
    time = (0.1, _rounded(max(10, 8 * memory)), "log")
    ranges = {**_SHAPES, "phi": space if model.r_over == "space" else time, "psi1": space, "psi2": time}
    if model.anisotropy and values is not None:  # keep the seam of the half circle away from the answer
        centre = round(_main_direction(values, design))
        ranges["angle"] = (centre - 90.0, centre + 90.0)
    return ranges


def default_grid(
    model: Model,
    design: Design,
    values: NDArray[Any] | None = None,
    levels: Levels = LEVELS,
    bins: Bins | None = None,
    lags: Lags | None = None,
) -> Grid:
    """Bins that all hold pairs, finest at short distances; lags that reach as far as the data remember."""
    if bins is None:
        distances = np.unique(design.sites.distances.round(6), return_counts=True)
        bins = _bins_with_pairs(distances[0][1:], distances[1][1:] // 2)
    if lags is None and model.r_over == "replicates":
        lags = (0,)
    elif lags is None:
        longest = USUAL_MEMORY if values is None else max(USUAL_MEMORY, 2 * _memory(values, design))
        longest = min(longest, 31, design.n_times // 2 if design.n_times > 14 else design.n_times - 1)
        steps = np.maximum(np.arange(1, 8), np.geomspace(1, max(longest, 1), 7).round())
        lags = (0, *(int(step) for step in steps if step <= longest))
    return Grid.checked(design, levels, bins, lags)


def _bins_with_pairs(distances: NDArray[Any], n_pairs: NDArray[Any]) -> list[float]:
    total = int(n_pairs.sum())
    n_bins = min(max(total // PAIRS_PER_BIN, 1), N_BINS)
    covered = total if total < 100 else 0.8 * total
    steps = np.arange(1, n_bins + 1)
    counts = np.minimum(np.maximum(covered * (steps / n_bins) ** 1.5, PAIRS_PER_BIN * steps), total)
    last = np.unique(np.searchsorted(np.cumsum(n_pairs), counts))
    between = (distances + np.append(distances[1:], 1.002 * distances[-1])) / 2
    return [0.0, *between[last].tolist()]


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _memory(values: NDArray[Any], design: Design) -> int:
    """The first lag at which a site's χ(0.9) with itself is close to that of independence, 0.1."""
    closest = design.sites.distances[design.sites.distances > 0].min()
    grid = Grid.checked(design, 0.9, (0, closest / 2), min(32, design.n_times))
    own = ChiSummary(design, grid).of(values[None])[0, 0, 0]
    return int(np.argmax(np.append(own, 0) < 0.2))


def _main_direction(values: NDArray[Any], design: Design) -> float:
    """In degrees: where χ(0.9) between sites is highest, once distance is allowed for."""
    first, second = np.triu_indices(len(design.sites), 1)
    chi = pair_chi(values, design.sites, levels=0.9, lags=1).values[0, first, second, 0]
    dx, dy = (design.sites.xy[first] - design.sites.xy[second]).T
    twice, reach = 2 * np.arctan2(dy, dx), np.log(design.sites.distances[first, second])
    terms = np.column_stack([np.cos(twice), np.sin(twice), np.vander(reach, 3)])
    cosine, sine, *_ = np.linalg.lstsq(terms[np.isfinite(chi)], chi[np.isfinite(chi)], rcond=None)[0]
    return float(np.degrees(np.arctan2(sine, cosine)) / 2 % 180)
