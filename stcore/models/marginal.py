"""The marginal law of a model's values: as stated, checked against its simulator, or found from it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore._utils.errors import InputError
from stcore._utils.memory import require_memory
from stcore._utils.seeds import child_seed, seed_sequence, stream_key
from stcore.data.design import Design
from stcore.margins.gpd import maximum_likelihood
from stcore.models.parameters import Values
from stcore.models.simulator import Simulator

_LENGTHS = 10  # the law comes from this many times the record that it serves
_FEWEST_STEPS, _MOST_VALUES = 20_000, 2e7
_VALUES_AT_ONCE = 1 << 19
_TAIL_SHARE, _FEWEST_IN_TAIL, _N_KNOTS = 0.002, 100, 400
_CHANCES = np.array([0.9, 0.5, 0.1, 0.03, 0.01, 0.001])
_VALUES, _FEWEST_BLOCKS, _MOST_BLOCKS = 4e6, 200, 4000
_STANDARD_ERRORS, _MATERIAL = 6, 0.1
_UNSEEN = 14  # a kind of block that is expected so often fails to come up once in a million samples


class MarginalDistribution(ABC):
    """The marginal law of simulated values. `site` holds indices, and broadcasts with the values."""

    @abstractmethod
    def sf(self, x: Array, site: Array) -> Floats: ...

    @abstractmethod
    def isf(self, survival: Floats, site: Array) -> Floats: ...

    def quick_sf(self, x: Array, site: Array) -> Floats:
        """`sf` to about five digits, for contiguous `x` in bulk. It may have the precision of `x`."""
        return self.sf(x, site)

    def cdf(self, x: Array, site: Array) -> Floats:
        return 1 - self.sf(x, site)

    def logsf(self, x: Array, site: Array) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.sf(x, site))

    def rarity(self, x: Array, site: Array) -> Array:
        return -self.logsf(x, site)


@dataclass(frozen=True)
class GivenDistribution(MarginalDistribution):
    distribution: Any

    def sf(self, x: Array, site: Array) -> Floats:
        return np.asarray(self.distribution.sf(x), float)

    def isf(self, survival: Floats, site: Array) -> Floats:
        return np.asarray(self.distribution.isf(survival), float)


@dataclass(frozen=True, eq=False)
class SimulatedDistribution(MarginalDistribution):
    """Each site's own quantiles, and beyond the highest few a generalised Pareto tail of one shape."""

    knots: Floats  # (sites, knots), rising
    rarities: Floats  # −log of their survival probabilities
    scales: Floats
    xi: float

    @classmethod
    def of(
        cls, simulator_for: Callable[[Design], Simulator], values: Values, design: Design
    ) -> SimulatedDistribution:
        n_times, n_sites = design.shape[1:]
        wanted = min(max(_LENGTHS * design.n_blocks * n_times, _FEWEST_STEPS), _MOST_VALUES / n_sites)
        n_blocks = max(1, int(min(wanted, _VALUES_AT_ONCE / n_sites) // n_times))
        shape = (
            math.ceil(max(wanted, 10 * _FEWEST_IN_TAIL) / (n_blocks * n_times)),
            n_blocks,
            n_times,
            n_sites,
        )
        require_memory(24.0 * math.prod(shape), "Finding the simulator's law", "Give the model its law.")
        sample, simulator = np.empty(shape), simulator_for(Design(design.sites, n_blocks, n_times))
        key = stream_key(child_seed(seed_sequence(0), "marginal law"))  # a law does not depend on a seed
        simulator.prepare(values, sample.dtype).fill(key, sample, 0)
        ordered = np.ascontiguousarray(sample.reshape(-1, n_sites).T)
        ordered.sort(axis=1)
        size = ordered.shape[1]
        n_tail = max(_FEWEST_IN_TAIL, int(_TAIL_SHARE * size))
        ranks = np.append(np.geomspace(n_tail + 1, size, _N_KNOTS), np.linspace(n_tail + 1, size, _N_KNOTS))
        from_top = np.unique(ranks.round().astype(int))[::-1]
        knots = ordered[:, size - from_top]
        excesses = ordered[:, -n_tail:] - knots[:, -1:]
        middles = np.median(excesses, axis=1)
        if not middles.all():
            raise InputError(
                "The largest values of the simulator are tied, so no level is rare. "
                "Let it return continuous values, or give the model its law."
            )
        tail = maximum_likelihood((excesses / middles[:, None])[excesses > 0])
        return cls(knots, np.log((size + 1) / from_top), tail.sigma * middles, tail.xi)

    def _by_site(self, function: Callable[[Floats, int], Floats], argument: Array, site: Array) -> Floats:
        argument, site = np.broadcast_arrays(argument, site)
        flat, order = argument.ravel(), np.argsort(site, axis=None, kind="stable")
        ends = np.searchsorted(site.ravel()[order], np.arange(1, len(self.knots)))
        result = np.empty(flat.shape)
        for i, places in enumerate(np.split(order, ends)):
            result[places] = function(flat[places].astype(float), i)
        return result.reshape(argument.shape)

    def sf(self, x: Array, site: Array) -> Floats:
        from scipy.special import inv_boxcox

        def at_site(x: Floats, i: int) -> Floats:
            excess = np.maximum(x - self.knots[i, -1], 0) / self.scales[i]
            beyond = 1 / inv_boxcox(excess, self.xi)  # NaN past the end of a bounded tail
            return np.exp(-np.interp(x, self.knots[i], self.rarities)) * np.maximum(
                np.nan_to_num(beyond), 1e-30
            )

        return self._by_site(at_site, x, site)

    def isf(self, survival: Floats, site: Array) -> Floats:
        from scipy.special import boxcox

        def at_site(survival: Floats, i: int) -> Floats:
            with np.errstate(divide="ignore"):
                rarity = -np.log(survival)
            beyond = boxcox(np.exp(np.maximum(rarity - self.rarities[-1], 0)), self.xi)
            return np.interp(rarity, self.rarities, self.knots[i]) + self.scales[i] * beyond

        return self._by_site(at_site, survival, site)


def check_law(model: Any, law: MarginalDistribution, values: Values, design: Design) -> None:
    """Count each site's exceedances of the law's quantiles. Only the blocks are taken as independent."""
    size, sites = design.n_times * len(design.sites), np.arange(len(design.sites))
    wanted = int(np.clip(_VALUES / size, _FEWEST_BLOCKS, _MOST_BLOCKS))
    at_once = max(1, min(wanted, _VALUES_AT_ONCE // size))
    simulator = model.simulator(Design(design.sites, at_once, design.n_times))
    heights = law.isf(np.repeat(_CHANCES[:, None], len(sites), axis=1), sites)
    stated, by_block = law.sf(heights, sites), []  # with dry days, that is less than was asked for
    for replicate in range(math.ceil(wanted / at_once)):
        x = simulator.data_sets(model.columns(values), stream_key(0), replicate)[0]
        by_block.append((x[:, :, None] > heights).mean(axis=1))
    shares, stated, heights = (
        np.concatenate([each, each.mean(axis=-1, keepdims=True)], axis=-1)  # and the sites together
        for each in (np.concatenate(by_block), stated, heights)
    )
    found, n_blocks = shares.mean(axis=0), len(shares)
    noise = _STANDARD_ERRORS * shares.std(axis=0) / math.sqrt(n_blocks)
    noise += _UNSEEN / n_blocks * np.where(found < stated, 1 - stated, stated)
    departures = np.abs(found - stated) / np.maximum(noise, _MATERIAL * np.minimum(stated, 1 - stated))
    if not departures.max() <= 1:
        row, site = np.unravel_index(departures.argmax(), departures.shape)
        where = f" at site {design.sites.names[site]}" if site < len(sites) else ""
        raise InputError(
            f"The simulator of {model} does not follow its law. With {dict(values)}, "
            f"{found[row, site]:.2%} of its values{where} pass {heights[row, site]:.4g}, and the law says "
            f"{stated[row, site]:.2%}. Correct the law, or leave it out to have it found by simulation."
        )
