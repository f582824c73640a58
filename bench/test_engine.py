"""Speed and memory of simulation and of the χ grid."""

import math
import os
import platform
import subprocess
import sys
import textwrap
from pathlib import Path

import baseline
import numpy as np
import pytest
from layouts import layout
from tables import random_table

import stcore
import stcore_ext
from stcore import Design, Model

PAPER = Design(layout(), 20, 92)
NEON = platform.machine() in ("arm64", "aarch64")
HEADLINE = {"avx512": 30, "avx2": 28, "baseline": 7 if NEON else None}[stcore_ext.instruction_set()]
FAMILIES = ("exponential", "gaussian", "cauchy", "powered_exponential", "matern")


def rational_quadratic(x):
    return 1 / math.sqrt(1 + x * x)


VARIANTS = {
    **{f"Model {number}": Model.numbered(number) for number in (1, 2, 4, 5, 6, 7, 8)},
    "Huser-Wadsworth": Model.huser_wadsworth(),
    **{f"{name} in space": Model.numbered(3, spatial=name) for name in FAMILIES if name != "cauchy"},
    **{f"{name} in time": Model.numbered(3, temporal=name) for name in FAMILIES[1:]},
    **{f"{name} for R(t)": Model.numbered(3, r_correlation=name) for name in FAMILIES[1:]},
    **{f"{name} for R(s)": Model.numbered(7, r_correlation=name) for name in FAMILIES[1:]},
    "the flexible model": Model.flexible(),
    "nugget": Model.numbered(3, nugget=True),
    "anisotropy": Model.numbered(3, anisotropy=True),
    "ν estimated": Model.numbered(4, nu="estimate"),
    "a user's function": Model.numbered(3, spatial=rational_quadratic),
    **{
        f"Model {number}, matern throughout, every option": Model.numbered(
            number,
            spatial="matern",
            temporal="matern",
            r_correlation="matern",
            nugget=True,
            anisotropy=True,
            nu="estimate",
        )
        for number in (4, 8)
    },
}


def ours(model, design, size, n_jobs=1):
    table = random_table(model, size)
    stcore.simulate_summaries(model, random_table(model, 2), design, seed=0)  # compiles a user's function
    return lambda: stcore.simulate_summaries(model, table, design, seed=0, n_jobs=n_jobs)


def numpy_way(number, design, size):
    table = random_table(Model.numbered(number), size)
    return lambda: baseline.simulate_summaries(number, table, design.sites.distances, design.shape)


def peak_megabytes(code):
    """The peak resident memory of a fresh Python that runs `code`."""
    setting = "import numpy as np, stcore\nfrom layouts import layout\nfrom tables import random_table\n"
    # ru_maxrss inherits the parent's peak on Linux, so prefer the kernel's figure for this program alone.
    report = """
        import pathlib, re, resource
        if (status := pathlib.Path("/proc/self/status")).exists():
            print(int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024)
        else:
            print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    """
    command = [sys.executable, "-c", setting + textwrap.dedent(code) + "\n" + textwrap.dedent(report)]
    return int(subprocess.check_output(command, cwd=Path(__file__).parent)) / 1e6


@pytest.mark.parametrize("number", [1, 3])
def test_the_baseline_does_the_same_work(number):
    model, params = Model.numbered(number), {"delta": 0.6, "phi": 1.0, "psi1": 10.0, "psi2": 0.4}
    x = stcore.simulate(model, params, PAPER, seed=0)
    grid = baseline.chi(x, baseline.bins_of(PAPER.sites.distances))
    np.testing.assert_allclose(grid, stcore.chi(x, PAPER.sites).values, rtol=1e-12)

    table = {name: np.full(100, value) for name, value in params.items()}
    theirs = baseline.simulate_summaries(number, table, PAPER.sites.distances, PAPER.shape)
    mine = stcore.simulate_summaries(model, table, PAPER, seed=0)
    error = np.sqrt((theirs.var(axis=0) + mine.var(axis=0)) / 100)
    assert np.nanmax(np.abs(theirs.mean(axis=0) - mine.mean(axis=0)) / error) < 4.5


@pytest.mark.parametrize("number", [1, 3])
def test_simulate_and_chi(race, number):
    mine, theirs = ours(Model.numbered(number), PAPER, 1000), numpy_way(number, PAPER, 40)
    work = f"simulate + χ, 30 × 92 × 20, Model {number}"
    race(work, mine, theirs, at_least=HEADLINE, units=(1000, 40), against="NumPy")


@pytest.mark.parametrize("number", [1, 3])
@pytest.mark.parametrize(("n_sites", "n_blocks"), [(300, 20), (30, 200)])
def test_larger_designs(race, number, n_sites, n_blocks):
    design = Design(layout(n_sites), n_blocks, 92)
    mine, theirs = ours(Model.numbered(number), design, 30), numpy_way(number, design, 2)
    work = f"simulate + χ, {n_sites} × 92 × {n_blocks}, Model {number}"
    race(work, mine, theirs, at_least=18 if n_sites == 300 else 10, units=(30, 2), rounds=5, against="NumPy")


def test_time_is_linear_in_blocks(race):
    model = Model.numbered(3)
    long, short = ours(model, Design(PAPER.sites, 200, 92), 40), ours(model, PAPER, 400)
    work = "speed per block with 200 blocks"
    race(work, long, short, at_least=0.8, units=(40 * 200, 400 * 20), against="that with 20")


def test_chi_of_a_large_network(race):
    sites = layout(2000)
    x, bins = np.random.default_rng(0).random((100, 100, 2000)), baseline.bins_of(sites.distances)
    mine, theirs = lambda: stcore.chi(x, sites), lambda: baseline.chi(x, bins)
    race("χ alone, 2,000 sites × 10,000 days", mine, theirs, at_least=5, rounds=1, against="matrix products")


def test_memory_of_a_large_chi(record):
    peak = peak_megabytes("stcore.chi(np.random.default_rng(0).random((1, 10_000, 2000)), layout(2000))")
    record("χ alone, 2,000 sites × 10,000 days: peak memory", f"{peak:.0f} MB", "< 2,000 MB", peak < 2000)


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
def test_two_cores(race):
    two, one = (ours(Model.numbered(3), PAPER, 6000, n_jobs) for n_jobs in (2, 1))
    race("simulate + χ on two cores", two, one, at_least=1.5, units=(6000, 6000), against="one core")


def test_memory_is_flat(record):
    def beyond_output(size):
        code = f"""
            model = stcore.Model.numbered(3)
            stcore.simulate_summaries(model, random_table(model, {size}), stcore.Design(layout()), seed=0)
        """
        return peak_megabytes(code) - size * 8 * (3 * 8 * 8 + 4) / 1e6

    few, many = beyond_output(2_000), beyond_output(40_000)
    work = "memory beyond table and output, 2,000 and 40,000 data sets"
    record(work, f"{few:.0f} MB and {many:.0f} MB", "grows < 10 MB", many - few < 10)


@pytest.mark.parametrize("name", VARIANTS)
def test_every_fused_model_is_near_model_3(race, name):
    variant, plain = ours(VARIANTS[name], PAPER, 300), ours(Model.numbered(3), PAPER, 300)
    race(
        f"speed with {name}", variant, plain, at_least=1 / 3.5, units=(300, 300), rounds=5, against="Model 3"
    )
