"""Builds tests/outside as another package would, and runs it."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stcore

pytestmark = pytest.mark.slow
OK, BAD_ARGUMENT, NO_ESTIMATE = 0, 1, 3
KEY = np.random.SeedSequence(5).generate_state(8)
SITES = stcore.Sites.from_xy(np.random.default_rng(0).uniform(0, 30, (19, 2)))
SIZES = (4, 50, 19, 2, 2, 3)


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    folder = shutil.copytree(
        Path(__file__).parents[1] / "outside", tmp_path_factory.mktemp("outside") / "user"
    )
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, env=os.environ | {"CFLAGS": "-O0"}, check=True)
    spec = importlib.util.spec_from_file_location("user", next(folder.glob("user.*.so")))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def arguments(replicate=0):
    return {
        "field": np.empty(SIZES[:3], np.float32),
        "key": KEY,
        "replicate": replicate,
        "factor": np.linalg.cholesky(stcore.correlations.Cauchy(10.0)(SITES.distances)),
        "bin_of": (SITES.distances >= 15).astype(np.int32),
        "levels": np.array([0.8, 0.9]),
        "out": np.full(SIZES[3:], -1.0),
        "sizes": SIZES,
    }


def test_no_private_name_reaches_the_user(user):
    assert user.STATUSES == (0, 1, 2, 3, 4)
    code = Path(user.__file__).with_name("user.c").read_text()
    assert "stcore_ext.backend" in code
    assert not any(name in code for name in ("stcore_ext__table", "stcore_ext._", "stcore_ext.gpd"))


def test_threads_get_what_stcore_gets(user):
    def work(replicate):
        given = arguments(replicate)
        assert user.simulated_chi(**given) == OK
        return given["out"]

    with ThreadPoolExecutor(8) as pool:
        found = np.array(list(pool.map(work, range(300))))
    table = {"delta": np.full(300, 0.6), "phi": 1 / np.log(2), "psi1": 10, "psi2": 1 / np.log(4)}
    model, design = stcore.Model.numbered(4, nu=2), stcore.Design(SITES, 4, 50)
    cells = {"levels": (0.8, 0.9), "bins": (0, 15, 99), "lags": 3}
    np.testing.assert_allclose(found, stcore.simulate_summaries(model, table, design, seed=5, **cells), 1e-14)


def test_the_other_kernels(user):
    values = np.empty(2000)
    assert user.exponentials(values, 2000, KEY, 3) == OK
    normals = stats.cauchy.isf(np.exp(-values))
    assert stats.kstest(normals, "norm").pvalue > 0.001
    status, (sigma, xi, *_) = user.fit_gpd(stats.genpareto.rvs(0.2, scale=3, size=5000, random_state=1))
    assert (status, sigma, xi) == (OK, pytest.approx(3, abs=0.27), pytest.approx(0.2, abs=0.07))
    assert user.fit_gpd(np.ones(5))[0] == NO_ESTIMATE
    assert user.median(0.5) == pytest.approx(stats.gamma.median(2, scale=0.5), 1e-12)


def test_null_pointers_and_impossible_sizes_are_refused(user):
    faults = [{name: None} for name in ("field", "key", "factor", "bin_of", "levels", "out")]
    faults += [{"sizes": (*SIZES[:i], n, *SIZES[i + 1 :])} for i in range(6) for n in (0, -1, 2**62)]
    for fault in faults:
        given = arguments()
        assert user.simulated_chi(**given | fault) == BAD_ARGUMENT, fault
        assert (given["out"] == -1).all()
    for fault in [(None, 4, KEY, 0), (np.ones(4), -1, KEY, 0), (np.ones(4), 4, KEY, 2**31)]:
        assert user.exponentials(*fault) == BAD_ARGUMENT


def test_ctrl_c_in_a_long_gpd_fit_is_not_lost(user):
    script = """
import signal, numpy, user
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGVTALRM, signal.default_int_handler)
excesses = numpy.random.default_rng(0).exponential(size=3_000_000)
signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
for _ in range(100):
    user.fit_gpd(excesses)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(user.__file__).parent, capture_output=True)
    assert done.returncode == -signal.SIGINT
    assert b"ignored" not in done.stderr
