"""Drawing Gaussian fields from a circulant embedding."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stcore._utils.arguments import Array
from stcore._utils.slices import CELLS_AT_ONCE, slabs
from stcore.latent.circulant.torus import Torus
from stcore.latent.noise import Noise
from stcore_ext._engine import PlaneTransform, padded

_IN_CACHE = 1 << 16  # complex numbers


@dataclass(frozen=True, eq=False)
class Embedding:
    """Fields on a plane, two from each complex transform. A line is a plane with one row.

    If the lattice has an axis before the plane's (time, or z), there is a spectrum for each frequency
    along it, and fields 2j and 2j + 1 are the real and imaginary parts of frequency j.
    """

    shape: tuple[int, int]
    period: tuple[int, int]
    amplitudes: Array  # (spectra, stored rows, period[1])
    rows: NDArray[np.intp]  # the rows of the torus that carry any variance
    stored_rows: NDArray[np.intp]  # where each is in `amplitudes`
    error: float
    description: str
    _spare: list[Array] = field(default_factory=list)

    @classmethod
    def of(cls, torus: Torus, dtype: DTypeLike) -> Embedding:
        lattice = torus.lattice
        n_axes = min(len(lattice.spacing), 2)
        (n_y, n_x), (m_y, m_x) = ((1, *sizes[-n_axes:])[-2:] for sizes in (lattice.shape, torus.shape))
        y, x = np.arange(m_y), np.arange(m_x)
        if lattice.even[-1]:
            y, x = np.minimum(y, m_y - y), np.minimum(x, m_x - x)
        variances = torus.variances.reshape(-1, y.max() + 1, x.max() + 1)
        rows = np.flatnonzero(variances.max(axis=(0, 2))[y])
        kept, stored_rows = np.unique(y[rows], return_inverse=True)
        amplitudes = np.empty((len(variances), len(kept), m_x), dtype)
        for spectra in slabs(len(variances), len(kept) * m_x):
            for part in slabs(len(kept), m_x):
                amplitudes[spectra, part] = np.sqrt(variances[spectra, kept[part]])[..., x]
        return cls((n_y, n_x), (m_y, m_x), amplitudes, rows, stored_rows, torus.error, str(torus))

    @property
    def n_sites(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def batch(self) -> int:
        """How many transforms of a small torus go together."""
        return max(1, CELLS_AT_ONCE // (self.period[0] * self.period[1]))

    @property
    def work_per_draw(self) -> float:
        return 5e-9 * (len(self.rows) * self.period[1] + self.period[0] * self.shape[1])

    @property
    def n_bytes(self) -> int:
        """Of the spectrum and the buffers."""
        cells = self.batch * (len(self.rows) * padded(self.shape[1]) + self.n_sites) + 4 * _IN_CACHE
        return self.amplitudes.nbytes + 2 * self.amplitudes.itemsize * cells

    @cached_property
    def _engine(self) -> PlaneTransform:
        return PlaneTransform(self.shape, self.period, self.rows, self.amplitudes.dtype)

    @contextmanager
    def buffer(self) -> Iterator[Array]:
        """Room for a batch between its two transforms. It is lent out again, since fresh pages are slow."""
        try:
            room = self._spare.pop()
        except IndexError:
            room = np.empty(
                (self.batch, len(self.rows), padded(self.shape[1])), np.result_type(self.amplitudes, 1j)
            )
        yield room
        self._spare.append(room)

    def draws(self, noise: Noise, count: int, n_blocks: int) -> Iterator[Array]:
        """`count` independent fields, in consecutive pieces (fields, 1, sites). `n_blocks` is 1."""
        n_pairs = (count + 1) // 2
        for start in range(0, n_pairs, self.batch):
            out = np.empty((2 * min(self.batch, n_pairs - start), *self.shape), self.amplitudes.dtype)
            with self.buffer() as buffer:
                self.transform(noise, start, buffer[: len(out) // 2], out)
            yield out[: count - 2 * start].reshape(-1, n_blocks, self.n_sites)

    def draw(self, noise: Noise, number: int) -> Array:
        """One field, as a flat array."""
        out = np.empty((1, *self.shape), self.amplitudes.dtype)
        with self.buffer() as buffer:
            self.transform(noise, number, buffer[:1], out)
        return out.ravel()

    def transform(self, noise: Noise, first_pair: int, buffer: Array, out: Array) -> None:
        """Fill `out` (fields, rows, columns) from len(buffer) transforms. Spare fields are dropped.

        Noise is made, scaled and transformed along x a few rows at a time, so the torus is never held.
        Only the columns that the grid needs are then transformed along y.
        """
        (m_y, m_x), n_pairs, (n_spectra, n_stored, _) = self.period, len(buffer), self.amplitudes.shape
        amplitudes, pairs = self.amplitudes.reshape(-1, m_x), first_pair + np.arange(n_pairs)
        spectra = self.stored_rows + n_stored * (n_spectra > 1) * pairs[:, None]
        # The slabs are part of what a seed gives.
        size = max(_IN_CACHE, 8 * n_pairs * max(m_y, m_x * (m_y > 1)), n_pairs * m_x)
        scratch = np.empty(size, buffer.dtype)
        for slab, part in enumerate(slabs(len(self.rows), n_pairs * m_x, size)):
            modes = scratch[: spectra[:, part].size * m_x].reshape(n_pairs, -1, m_x)
            noise.fill(modes.view(out.dtype), first_pair, slab)
            if m_y == 1:  # one long line would leave the engine's lanes empty
                from scipy.fft import fft

                modes *= amplitudes[spectra]
                lines = fft(modes, overwrite_x=True)[..., : self.shape[1]]
                out[0::2], out[1::2] = lines.real[: (len(out) + 1) // 2], lines.imag[: len(out) // 2]
                return
            self._engine.along_rows(modes, amplitudes, spectra[:, part].copy(), buffer, part.start)
        self._engine.along_columns(buffer, out)
