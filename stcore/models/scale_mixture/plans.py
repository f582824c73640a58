"""A sampler that has been set up for one set of parameters, and makes X on the log scale."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stcore._utils.arguments import Array
from stcore._utils.seeds import Key
from stcore._utils.slices import slabs
from stcore.data.design import Design
from stcore.gaussian.choice import SamplerChoice
from stcore.gaussian.noise import DIVISOR_PURPOSE, Noise, R, W
from stcore.gaussian.process import PIECE_CELLS, GaussianProcess, SpaceFactor
from stcore_ext import _engine
from stcore_ext._inputs import Process


@dataclass(frozen=True, eq=False)
class DensePlan:
    """The fused kernel's factors. It draws whole blocks, each from its own streams."""

    choice: SamplerChoice
    design: Design
    dtype: np.dtype
    process: Process
    seconds_per_block: float
    group = 1

    def filling(self, key: Key, out: Array, replicate: int, block: int) -> Iterator[None]:
        per_replicate: dict[str, Any] = {
            name: np.repeat(values, len(out))
            for name, values in vars(self.process).items()
            if np.ndim(values) == 1
        }
        if storms := self.process.storms:
            per_replicate["storms"] = replace(storms, weather=np.repeat(storms.weather, len(out), axis=0))
        _engine.simulate(replace(self.process, **per_replicate), key, out, replicate=replicate, block=block)
        yield

    def pieces(self, key: Key, replicate: int) -> Iterator[Array]:
        n_blocks, n_times, n_sites = self.design.shape
        for part in slabs(n_blocks, n_times * n_sites, PIECE_CELLS):
            out = np.empty((1, part.stop - part.start, n_times, n_sites), self.dtype)
            _engine.simulate(self.process, key, out, replicate=replicate, block=part.start)
            yield out.reshape(-1, n_sites)


@dataclass(frozen=True, eq=False)
class MixturePlan:
    """R and W as Gaussian processes of their own. R has one site or one time, and is spread over W."""

    name: str
    design: Design
    delta: float
    nu: dict[int, float]
    r: GaussianProcess
    w: GaussianProcess

    @property
    def dtype(self) -> np.dtype:
        return self.w.dtype

    @property
    def choice(self) -> SamplerChoice:
        r = self.r.space if self.r.space.n_sites > 1 else self.r.time
        description = f"W: {self.w.description}; R: {r.description}"
        return SamplerChoice(
            self.name,
            description,
            max(self.w.error, self.r.error),
            self.w.n_bytes + self.r.n_bytes + 16 * self.r.cells_per_block,
        )

    @property
    def seconds_per_block(self) -> float:
        return self.w.seconds_per_block + self.r.seconds_per_block

    @property
    def group(self) -> int:
        if not isinstance(self.w.space, SpaceFactor):
            return 1
        return max(1, PIECE_CELLS // max(self.w.cells_per_block, self.r.cells_per_block))

    def filling(self, key: Key, out: Array, replicate: int, block: int) -> Iterator[None]:
        for number, data_set in enumerate(out, replicate):
            rows, done = data_set.reshape(-1, data_set.shape[-1]), 0
            for piece in self.pieces(key, number, range(block, block + len(data_set))):
                rows[done : done + len(piece)] = piece
                done += len(piece)
                yield

    def pieces(self, key: Key, replicate: int, blocks: range | None = None) -> Iterator[Array]:
        blocks = range(self.design.n_blocks) if blocks is None else blocks
        for first in blocks[:: self.group]:
            n_blocks, done = min(self.group, blocks.stop - first), 0
            r_noise, w_noise = (Noise(key, replicate, first, process) for process in (R, W))
            r = self._exponential(np.concatenate(list(self.r.steps(r_noise, n_blocks))), r_noise)
            r *= self.delta
            for piece in self.w.steps(w_noise, n_blocks):
                x = self._exponential(piece, w_noise)
                x *= 1 - self.delta
                x += r if r.shape[1] == 1 else r[:, done : done + len(piece)]
                done += len(piece)
                yield x.reshape(-1, x.shape[-1])

    def _exponential(self, gaussian: Array, noise: Noise) -> Array:
        """From Gaussian (times, blocks, sites) to exponential (blocks, times, sites)."""
        values, nu = np.ascontiguousarray(gaussian.transpose(1, 0, 2)), self.nu[noise.process]
        if nu == np.inf:
            _engine.to_exponential(values)
            return values
        purpose = DIVISOR_PURPOSE[noise.process]
        for block, part in enumerate(values, noise.block):
            divisor = _engine.log_chi2(noise.key, nu, replicate=noise.replicate, block=block, purpose=purpose)
            _engine.to_exponential(part, nu, divisor)
        return values
