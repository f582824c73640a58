"""Gaussian fields against gaussianfft and GSTools, their growth with the grid, and streaming."""

import math
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from layouts import layout

import stcore
from stcore.correlations import Exponential
from stcore.models.scale_mixture.parameters import PAPER_BOX

SCALE = 20.0


def fields(side, size, **options):
    return stcore.gaussian_field(Exponential(SCALE), (side, side), size=size, seed=0, n_jobs=1, **options)


@pytest.fixture
def gaussianfft():
    return pytest.importorskip("gaussianfft")


def their_fields(gaussianfft, side, size):
    variogram = gaussianfft.variogram("exponential", 3 * SCALE)
    return [gaussianfft.simulate(variogram, side, 1.0, side, 1.0) for _ in range(size)]


@pytest.mark.parametrize(("side", "at_least"), [(1024, 4.5), (256, None)])
def test_against_gaussianfft(race, gaussianfft, side, at_least):
    fields(8, 1)  # imports are not set-up
    race(
        f"20 fields of {side}², set-up included",
        lambda: fields(side, 20),
        lambda: their_fields(gaussianfft, side, 20),
        at_least=at_least,
        rounds=9,
        against="gaussianfft",
    )


def test_into_an_array_that_exists(race, gaussianfft):
    out = fields(1024, 20)
    race(
        "20 fields of 1024² into an array that exists",
        lambda: fields(1024, 20, out=out),
        lambda: their_fields(gaussianfft, 1024, 20),
        at_least=7,
        rounds=5,
        against="gaussianfft",
    )


def test_gaussianfft_has_three_times_our_scale_as_its_range(record, gaussianfft):
    variogram, distances = gaussianfft.variogram("exponential", 3 * SCALE), np.arange(200.0)
    gap = np.abs([variogram.corr(h) for h in distances] - Exponential(SCALE)(distances)).max()
    record(
        "gaussianfft's range 60 against our scale 20",
        f"correlations differ by {gap:.0e}",
        "< 1e-12",
        gap < 1e-12,
    )


def test_gaussianfft_pads_less_than_we_do(record, gaussianfft):
    """It rounds its stated torus up for the FFT: the true one is the largest that gives the same field."""
    side, variogram = 1024, gaussianfft.variogram("exponential", 3 * SCALE)

    def drawn(*grid, **padding):
        gaussianfft.seed(1)
        return gaussianfft.advanced.simulate(variogram, *grid, **padding)

    line, plane = (side, 1.0), (side, 1.0) * 2
    pad = max(pad for pad in range(1, 400) if np.array_equal(drawn(*line, padx=pad), drawn(*line)))
    assert np.array_equal(drawn(*plane, padx=pad, pady=pad), drawn(*plane))
    theirs = Exponential(SCALE)(pad + 1)  # opposite edges are this close round the torus
    ours = fields(side, 0, return_sampler=True)[1].error
    record(
        "largest covariance error on 1024²",
        f"{ours:.0e}; gaussianfft {theirs:.0e} between opposite edges, on its torus of {side + pad}²",
        "≤ 1e-6",
        ours <= 1e-6,
    )


def test_against_gstools(race):
    gstools = pytest.importorskip("gstools")
    gstools.config.NUM_THREADS = 1
    axis = np.arange(256.0)

    def theirs():
        generator = gstools.SRF(gstools.Exponential(dim=2, len_scale=SCALE))
        return [generator.structured([axis, axis], seed=seed) for seed in range(2)]

    work = "a field of 256² (GSTools: its default of 1,000 random modes)"
    race(work, lambda: fields(256, 20), theirs, units=(20, 2), rounds=3, against="GSTools")


def test_time_grows_as_n_log_n(record):
    """In user time: what fresh pages cost depends on how lately the machine has used them."""
    sides, seconds = (512, 1024, 2048, 4096), {}
    for side in sides * 3:
        start, repeats = os.times().user, max(1, (2048 // side) ** 2)
        for _ in range(repeats):
            fields(side, 4)
        seconds[side] = min(seconds.get(side, math.inf), (os.times().user - start) / (4 * repeats))
    cost = {side: 1e9 * seconds[side] / (side**2 * math.log2(side**2)) for side in sides}
    measured = ", ".join(f"{side}²: {cost[side]:.2f}" for side in sides)
    met = cost[4096] <= 1.25 * cost[1024]
    record("ns per n log₂ n, for a field of n points", measured, "4096² ≤ 1.25 × 1024²", met)


STREAM = """
import pathlib, re, resource, sys, stcore
design = stcore.Design(stcore.Sites.grid((512, 512), 0.5), 1, 365)
params = {"delta": 0.577, "phi": 0.874, "psi1": 9.107, "psi2": 0.328}
steps = sum(1 for _ in stcore.stream(stcore.Model.numbered(1), params, design, seed=0))
if sys.platform == "linux":  # there, ru_maxrss starts from the parent's
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(steps, peak)
"""


def test_a_year_on_a_big_grid_streams_in_little_memory(record):
    start = time.perf_counter()
    run = subprocess.run([sys.executable, "-c", STREAM], capture_output=True, text=True, check=True)
    steps, peak = map(int, run.stdout.split())
    measured = f"{peak / 1e6:.0f} MB for the whole process, {time.perf_counter() - start:.1f} s"
    record("stream 365 days on 512², Model 1", measured, "< 1 GB", steps == 365 and peak < 1e9)


def test_gneiting_at_stations(race):
    design, rng = stcore.Design(layout()), np.random.default_rng(0)
    box = PAPER_BOX
    table = {name: rng.uniform(*ends, 200) for name, ends in box.items()}
    more = {"power2": rng.uniform(0.2, 2, 200), "interaction": rng.random(200)}
    race(
        "simulate + χ, 30 × 92 × 20, Gneiting's correlation",
        lambda: stcore.simulate_summaries(
            stcore.Model.numbered(3, temporal="gneiting"), table | more, design, n_jobs=1
        ),
        lambda: stcore.simulate_summaries(stcore.Model.numbered(3), table, design, n_jobs=1),
        at_least=1 / 20,
        units=(200, 200),
        rounds=3,
        against="the separable model",
    )
