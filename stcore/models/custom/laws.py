"""The marginal law of a user's simulator: as given, or found by simulation."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore._utils.errors import InputError, name_of
from stcore._utils.memory import require_memory
from stcore._utils.seeds import child_seed, seed_sequence, stream_key
from stcore.data.design import Design
from stcore.margins.gpd import maximum_likelihood
from stcore.models.custom.simulator import UserSimulator
from stcore.models.parameters import Values
from stcore.models.simulator import Law

_LENGTHS = 10  # the law comes from this many times the record that it serves
_FEWEST_STEPS, _MOST_VALUES = 20_000, 2e7
_VALUES_AT_ONCE = 1 << 19
_TAIL_SHARE, _FEWEST_IN_TAIL, _N_KNOTS = 0.002, 100, 400


@dataclass(frozen=True)
class GivenLaw(Law):
    distribution: Any

    def sf(self, x: Array, site: Array) -> Floats:
        return np.asarray(self.distribution.sf(x), float)

    def isf(self, survival: Floats, site: Array) -> Floats:
        return np.asarray(self.distribution.isf(survival), float)


@dataclass(frozen=True, eq=False)
class SimulatedLaw(Law):
    """Each site's own quantiles, and beyond the highest few a generalised Pareto tail of one shape."""

    knots: Floats  # (sites, knots), rising
    rarities: Floats  # −log of their survival probabilities
    scales: Floats
    xi: float

    @classmethod
    def of(cls, function: Callable[..., Any], values: Values, design: Design) -> SimulatedLaw:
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
        sample, simulator = np.empty(shape), UserSimulator(function, Design(design.sites, n_blocks, n_times))
        key = stream_key(child_seed(seed_sequence(0), "marginal law"))  # a law does not depend on a seed
        deque(simulator.prepare(values, sample.dtype).filling(key, sample, 0, 0), maxlen=0)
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
                f"The largest values of the simulator {name_of(function)} are tied, so no level is rare. "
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
