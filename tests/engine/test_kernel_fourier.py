import pickle

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.fft import fft2

from stcore.latent.circulant.torus import fast_length
from stcore_ext._engine import PlaneTransform, padded

FLOAT = np.dtype(float)
LENGTHS = st.sampled_from([1, 2, 3, 4, 5, 7, 8, 11, 18, 50, 98, 242, 330])


def room(n_pairs, n_rows, n_x, dtype):
    return np.full((n_pairs, n_rows, padded(n_x)), np.nan, np.result_type(dtype, 1j))


@given(st.integers(0, 10**6), st.tuples(LENGTHS, LENGTHS), st.integers(1, 5), st.sampled_from("fd"))
@example(0, (2310, 6), 2, "d")
@example(1, (5, 4096), 3, "d")
def test_the_transform_is_scipys(seed, period, n_fields, kind):
    rng, dtype, n_pairs = np.random.default_rng(seed), np.dtype(kind), (n_fields + 1) // 2
    shape = tuple(int(rng.integers(1, m + 1)) for m in period)
    rows = np.unique(rng.integers(period[0], size=period[0] * 5 ** (seed % 2)))
    between = room(n_pairs, len(rows), shape[1], dtype)
    noise = rng.standard_normal((n_pairs, len(rows), 2 * period[1]), dtype).view(between.dtype)
    amplitudes, spectra = rng.random((4, period[1]), dtype), rng.integers(4, size=noise.shape[:2])
    torus = np.zeros((n_pairs, *period), complex)
    torus[:, rows] = noise * amplitudes[spectra]
    pairs = fft2(torus)[:, : shape[0], : shape[1]]

    transform = pickle.loads(pickle.dumps(PlaneTransform(shape, period, rows, dtype)))
    for first in range(0, len(rows), 13):
        part = np.s_[:, first : first + 13]
        transform.along_rows(noise[part].copy(), amplitudes, spectra[part].copy(), between, first)
    transform.along_columns(between, out := np.full((n_fields, *shape), np.nan, dtype))
    expected = np.stack([pairs.real, pairs.imag], axis=1).reshape(-1, *shape)[:n_fields]
    assert np.abs(out - expected).max() < 30 * np.finfo(dtype).eps * np.linalg.norm(torus)


def test_it_takes_every_length_that_a_torus_can_have():
    lengths = {fast_length(each) for each in np.geomspace(1, 50_000, 400)}
    assert all(PlaneTransform((1, 1), (1, m), np.zeros(1, int), FLOAT) for m in lengths)


def test_what_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="prime factor"):
        PlaneTransform((2, 2), (4, 26), np.arange(4), FLOAT)
    with pytest.raises(ValueError, match="on the torus"):
        PlaneTransform((2, 2), (4, 4), np.arange(5), FLOAT)
    transform, between = PlaneTransform((2, 2), (4, 4), np.arange(4), FLOAT), room(1, 4, 2, FLOAT)
    for first, spectrum in ((3, 0), (0, 1), (0, -1)):
        with pytest.raises(ValueError, match="outside"):
            transform.along_rows(
                np.zeros((1, 2, 4), complex), np.ones((1, 4)), np.full((1, 2), spectrum), between, first
            )
