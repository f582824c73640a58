import engine_oracles as oracle
import numpy as np
import pytest
from engine_oracles import KEY
from scipy import special, stats

from stcore_ext import _engine

PRECISIONS = [np.float32, np.float64]


def normals(count, dtype=np.float64, key=KEY, **address):
    out = np.empty(count, dtype)
    _engine.fill_normals(key, out, **address)
    return out


def test_the_twins_give_the_published_test_vectors():
    # RFC 8439, section 2.3.2
    nonce = bytes.fromhex("01000000" + "000000090000004a00000000")
    start = np.frombuffer(b"expand 32-byte k" + bytes(range(32)) + nonce, "<u4")[:, None]
    assert oracle.chacha(start, 20)[:4, 0].tolist() == [0xE4E7F110, 0x15593BD1, 0x1FDD0F50, 0xC47120A3]
    # The reference xoshiro128++, started from (1, 2, 3, 4)
    words = oracle.xoshiro(*np.arange(1, 5, dtype=np.uint32)[:, None])
    assert [next(words)[0] for _ in range(5)] == [641, 1573767, 3222811527, 3517856514, 836907274]


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-14)])
@pytest.mark.parametrize(
    ("count", "replicate", "block", "purpose"),
    [(1, 0, 0, 0), (31, 1, 0, 1), (33, 0, 1, 2), (3072, 2**40 + 3, 2**33, 3), (7001, 2**64 - 1, 5, 9)],
)
def test_normals_match_the_twin(dtype, tolerance, count, replicate, block, purpose):
    found = normals(count, dtype, replicate=replicate, block=block, purpose=purpose)
    expected = oracle.normals(count, KEY, replicate, block, purpose)
    np.testing.assert_allclose(found, expected, rtol=0, atol=5 * tolerance)


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_moments_and_tails(dtype):
    z = normals(4_000_000, dtype).astype(float)
    square = z * z
    for power, mean, variance in ((z, 0, 1), (square, 1, 2), (square * z, 0, 15), (square * square, 3, 96)):
        assert abs(power.mean() - mean) < 4 * np.sqrt(variance / z.size)
    for cut in (1, 2, 3, 4, 4.5):
        expected = z.size * special.ndtr(-cut)
        for tail in (z > cut, z < -cut):
            assert abs(np.count_nonzero(tail) - expected) < 4 * np.sqrt(expected)
    counts = np.bincount((special.ndtr(z[:1_000_000]) * 1000).astype(int))
    assert stats.chisquare(counts).pvalue > 1e-3


def test_streams_that_differ_in_one_place_are_independent():
    addresses = [{}, {"key": KEY ^ np.eye(8, dtype=np.uint32)[7]}]
    addresses += [{name: n} for name in ("replicate", "block") for n in (1, 2, 2**32)]
    addresses += [{"purpose": n} for n in range(1, 6)]
    z = np.array([normals(100_000, **address) for address in addresses])
    for series in (z, z * z):
        assert np.abs(np.corrcoef(series) - np.eye(len(z))).max() < 4.5 / np.sqrt(z.shape[1])


def test_lanes_and_consecutive_steps_are_independent():
    z = normals(64 * 20_000).reshape(-1, 64).T
    for series in (z, z * z):
        assert np.abs(np.corrcoef(series) - np.eye(64)).max() < 5 / np.sqrt(z.shape[1])


def test_the_first_values_of_consecutive_replicates_are_independent_normals():
    z = np.array([normals(32, replicate=replicate) for replicate in range(3000)])
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert abs(np.mean(z[1:] * z[:-1])) < 4 / np.sqrt(z.size)


@pytest.mark.parametrize("nu", [0.01, 0.3, 1, 4.5, 300, 1e12])
def test_divisors_are_chi_squared(nu):
    logs = np.array([_engine.log_chi2(KEY, nu, block=block, purpose=2) for block in range(3000)])
    if nu < 1e6:
        uniform = stats.loggamma.cdf(logs - np.log(2), nu / 2)
    else:
        uniform = special.ndtr((logs - np.log(nu)) * np.sqrt(nu / 2))
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("nu", [0.3, 1, 25])
def test_divisors_match_the_twin(nu):
    for block in range(20):
        found = _engine.log_chi2(KEY, nu, replicate=4, block=block, purpose=3)
        assert found == pytest.approx(np.log(oracle.chi2(nu, KEY, 4, block, 3)), abs=1e-11)


def test_unfit_arrays_never_reach_the_kernel():
    frozen = np.empty(8)
    frozen.flags.writeable = False
    for key, out in ((KEY[:7], np.empty(8)), (KEY, np.empty(8)[::2]), (KEY, frozen)):
        with pytest.raises(ValueError, match="must"):
            _engine.fill_normals(key, out)
    for key, out in ((KEY.astype(int), np.empty(8)), (KEY, np.empty(8, int)), (KEY, np.empty(8, ">f8"))):
        with pytest.raises(TypeError, match="must be a NumPy array"):
            _engine.fill_normals(key, out)
    for nu in (0, -1, np.nan, 1e16):
        with pytest.raises(ValueError, match="nu must"):
            _engine.log_chi2(KEY, nu, purpose=2)
