"""Risk and totals: constant memory, little cost beside the simulation itself, and rare events quickly."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from known_climates import FLEXIBLE, steady_fit
from layouts import layout

import stcore
from stcore._utils.seeds import stream_key
from stcore.hazard.area import Points
from stcore.hazard.counts import SeasonRun, SeasonStream
from stcore.hazard.domain import EventDomain
from stcore.margins.margins import parts_of
from stcore.models.model import structure_of

MODEL, MARGINS, SITES = stcore.Model.numbered(3), stcore.Margins.constant(10, 5, 0.1), layout()
PARAMS = {"delta": 0.6, "phi": 1.0, "psi1": 10.0, "psi2": 0.4, "sigma": 5.0, "xi": 0.1}
EVENT = stcore.Event(at_least=15, amount=30)


def hits_in(n_seasons):
    watch = EventDomain((EVENT,), Points.of(SITES, None), np.ones(92, bool))
    runs = [SeasonRun(PARAMS, parts_of(MARGINS), stream_key(0), n_seasons)]
    return SeasonStream.watching(structure_of(MODEL), watch).count(watch, runs, 1)[0, 0, 0]


@cache
def flexible_fit():
    return steady_fit(shape=(20, 92, 21), draws={"delta": np.linspace(0.4, 0.5, 200)})


def level_in(n_seasons):
    return stcore.totals(flexible_fit(), n_seasons=n_seasons, seed=0, n_jobs=1).table.level[0]


def peak_bytes(work, n_seasons):
    tracemalloc.start()
    try:
        assert work(n_seasons) > 0
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.benchmark
@pytest.mark.parametrize(("name", "work"), [("Risk", hits_in), ("Totals", level_in)], ids=["risk", "totals"])
def test_memory_is_flat(benchmark, record, name, work):
    work(1000)
    few = peak_bytes(work, 10_000)
    many = benchmark.pedantic(peak_bytes, (work, 1_000_000), rounds=1)
    measured = f"{many / 1e6:.1f} MB, against {few / 1e6:.1f} MB for 10,000"
    record(f"{name}: peak allocation for 1,000,000 seasons", measured, "≤ 1.2×", many <= 1.2 * few)


def test_against_transforming_every_value(race):
    def on_the_data_scale():
        design = stcore.Design(SITES, 2000, 92)
        y = stcore.simulate(MODEL, PARAMS, design, margins=MARGINS, dtype="float32", seed=0, n_jobs=1)
        return ((y > 30).sum(axis=2) >= 15).any(axis=1).sum()

    race("Risk: one season", lambda: hits_in(2000), on_the_data_scale, against="simulate, then NumPy")


def test_totals_against_the_fit(race):
    fit = flexible_fit()
    race(
        "Totals at 21 sites",
        lambda: stcore.totals(fit, seed=0),
        lambda: stcore.fit(fit.data, FLEXIBLE, seed=0),
        at_least=1,
        rounds=3,
        against="the fit",
    )


@pytest.mark.parametrize(
    "event",
    [
        stcore.Event(at_least=1, return_period=1e6),
        stcore.Event(share=0.5, return_period=15_000),
        stcore.Event(share=0.25, return_period=210, duration=2),
        stcore.Event(total=265, duration=3),
        stcore.Event(total=325, duration=10),
    ],
    ids=["any", "half", "lasting", "total3", "total10"],
)
def test_a_rare_event_to_a_tenth(race, event):
    """Whole calls on one core, the parameters' intervals included. Plain seasons cost in proportion."""
    fit = flexible_fit()
    found = stcore.risk(fit, event, precision=0.1, seed=0, n_jobs=1).table.iloc[0]
    assert found.method == "conditional" and found.hits >= 99
    race(
        f"{found.event}, {found.probability:.1e} a season",
        lambda: stcore.risk(fit, event, precision=0.1, seed=0, n_jobs=1),
        lambda: stcore.risk(fit, event, n_seasons=50_000, seed=0, n_jobs=1),
        units=(1, 50_000 * found.probability / 100),
        at_least=40,
        rounds=3,
        against="plain simulation",
    )
