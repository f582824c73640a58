"""From 30 sites to 10,000: generated rain, and the sparse sampler against its peers."""

import subprocess
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from weather_study import DATA, fit_of, network, yardstick

import stcore
from stcore._utils.seeds import stream_key
from stcore.correlations import Exponential, PoweredExponential
from stcore.latent.sparse import coloured, sparse_factors
from stcore_ext import fill_normals


@cache
def veluwe():
    if not (DATA / "nl_veluwe_rain").is_dir():
        pytest.skip("STCORE_TEST_DATA is not set")
    return fit_of(network("nl_veluwe_rain", 21))


def among(stations, size):
    """New sites each time, so that no set-up is kept."""
    low, high = stations.coordinates.min(axis=0), stations.coordinates.max(axis=0)
    return stcore.Sites.from_lonlat(*np.random.default_rng(0).uniform(low, high, (size, 2)).T)


def generated(fit, n_sites, years):
    return stcore.generate(fit, years, sites=among(fit.design.sites, n_sites), seed=0, n_jobs=1).values.values


@pytest.mark.parametrize(("n_sites", "years", "most"), [(30, 2000, 2.5), (1000, 100, 3.5), (10_000, 20, 6)])
def test_generate(race, n_sites, years, most):
    fit, rng = veluwe(), np.random.default_rng(0)
    race(
        f"generate, {n_sites:,} sites × {years:,} years",
        lambda: generated(fit, n_sites, years),
        lambda: rng.standard_normal(round(n_sites * years * 365.25)),
        at_least=1 / most,
        rounds=5,
        against="as many of NumPy's normals",
    )


def test_memory_of_10000_sites(record, tmp_path):
    veluwe().save(tmp_path)
    child = subprocess.run([sys.executable, __file__, tmp_path], capture_output=True, check=True)
    beyond = float(child.stdout)
    record(
        "generate, 10,000 sites × 20 years, beyond its output",
        f"{beyond:.0f} MB",
        "< 1,000 MB",
        beyond < 1000,
    )


def test_fill(record):
    """The record is generated, at 100 sites."""
    sites = among(veluwe().design.sites, 100)
    data = stcore.generate(veluwe(), 3, sites=sites, seed=0).values
    fit = replace(veluwe(), design=data.design)
    data.values[np.random.default_rng(0).random(data.values.shape) < 0.1] = np.nan
    start = time.perf_counter()
    stcore.fill(fit, data, period=("2001-01-01", "2003-09-27"), seed=0)
    seconds = time.perf_counter() - start
    record("fill, 1,000 days × 100 gauges × 39 members", f"{seconds:.0f} s", "≤ 60 s", seconds <= 60)


@pytest.mark.filterwarnings("ignore::stcore.StcoreWarning")
def test_rare_storms_at_2000_sites(record):
    fit, start = veluwe(), time.perf_counter()
    stcore.storms(fit, stcore.Event(total=150, duration=3), 10, sites=among(fit.design.sites, 2000), seed=0)
    seconds = time.perf_counter() - start
    record("10 rare storms at 2,000 sites", f"{seconds:.0f} s", "≤ 45 s", seconds <= 45)


def test_against_wilks(race):
    fit, wilks = veluwe(), yardstick("wilks")
    race(
        "generate, 21 gauges × 1,000 years",
        lambda: stcore.generate(fit, 1000, seed=0, n_jobs=1).values,
        lambda: wilks.generate(fit.data.values[:, :365], 1000, np.random.default_rng(0)),
        at_least=4,
        rounds=3,
        against="wilks.py",
    )


@pytest.mark.parametrize("peer", ["GPBoost", "GSTools"])
def test_against_peers(race, peer):
    """GPBoost gets as many neighbours. GSTools takes 1,000 random modes, and so is far less exact."""
    gpboost, gstools = pytest.importorskip("gpboost"), pytest.importorskip("gstools")
    xy, size = np.random.default_rng(0).uniform(0, 300, (10_000, 2)), 365
    width = int(sparse_factors([Exponential(30.0)], stcore.Sites.from_xy(xy), 0.01)[0].counts[0])
    gstools.config.NUM_THREADS = 1

    def ours():
        fill_normals(stream_key(0), noise := np.empty((size, len(xy))))
        coloured(
            sparse_factors([Exponential(30.0)], stcore.Sites.from_xy(xy), 0.01)[0], np.zeros(size), noise
        )

    def by_gpboost():
        options = {"gp_approx": "vecchia", "num_neighbors": width, "num_parallel_threads": 1}
        model = gpboost.GPModel(gp_coords=xy, cov_function="exponential", **options)
        asked = {"sample_prior": True, "num_prior_samples": size, "predict_response": False}
        found = model.predict(
            cov_pars=np.array([2e-4, 1, 30]), gp_coords_pred=xy[:1], y=0 * xy[:, 0], **asked
        )
        assert found["prior_samples"].shape == (len(xy), size)

    def by_gstools():
        field = gstools.SRF(gstools.Exponential(dim=2, len_scale=30))
        return [field(xy.T, seed=seed) for seed in range(3)]

    theirs, count = (by_gpboost, size) if peer == "GPBoost" else (by_gstools, 3)
    work = "a field at 10,000 sites, of 365, set-up included"
    race(work, ours, theirs, at_least=1, units=(size, count), rounds=3, against=peer)


@pytest.mark.parametrize("layout", ["even", "clustered", "grid"])
def test_the_stated_error_holds_for_all_pairs(record, layout):
    rng, n, found = np.random.default_rng(1), 2500, []
    towns = rng.uniform(0, 300, (15, 2))[rng.integers(15, size=n)]
    xy = {
        "even": rng.uniform(0, 300, (n, 2)),
        "clustered": rng.normal(towns, rng.choice([2, 10, 30], (n, 1))),
    }
    sites = stcore.Sites.from_xy(xy[layout]) if layout in xy else stcore.Sites.grid((50, 50), 6)
    for power in (0.6, 1.2, 1.9):
        ladder = [PoweredExponential(scale, power) for scale in (4.0, 16.0, 64.0, 256.0, 1024.0)]
        factors, stated = sparse_factors(ladder, sites, 0.01)
        for rung, each in enumerate(ladder):
            made = coloured(factors, np.full(n, rung), np.eye(n, dtype=np.float32), twice=True)
            found.append((np.abs(made - each(sites.distances)).max(), stated))
    error, stated = np.transpose(found)
    measured = f"{error.max():.4f}; at most {(error / stated).max():.2f} of the stated one"
    record(f"largest covariance error, 2,500 {layout} sites", measured, "≤ stated", (error <= stated).all())


if __name__ == "__main__":
    held = generated(stcore.load_fit(sys.argv[1]), 10_000, 20).nbytes
    status = Path("/proc/self/status").read_text()
    print((1024 * int(status.partition("VmHWM:")[2].split()[0]) - held) / 1e6)
