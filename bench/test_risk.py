"""Risk: constant memory, and little cost beside the simulation itself."""

import tracemalloc

import numpy as np
import pytest
from layouts import layout

import stcore
from stcore._utils.seeds import stream_key
from stcore.events.counts import SeasonStream, Watch
from stcore.models.model import structure_of

MODEL, MARGINS, SITES = stcore.Model.numbered(3), stcore.Margins.constant(10, 5, 0.1), layout()
PARAMS = {"delta": 0.6, "phi": 1.0, "psi1": 10.0, "psi2": 0.4, "sigma": 5.0, "xi": 0.1}
EVENT = stcore.Event(at_least=15, amount=30)


def hits_in(n_seasons):
    stream = SeasonStream(structure_of(MODEL), MARGINS, Watch((EVENT,), SITES, SITES, np.ones(92, bool)))
    return stream.count([(PARAMS, stream_key(0), n_seasons)], 1, lambda done: None)[0, 0, 0]


def peak_bytes(n_seasons):
    tracemalloc.start()
    try:
        assert hits_in(n_seasons) > 0
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.benchmark
def test_memory_is_flat(benchmark, record):
    hits_in(1000)
    few = peak_bytes(10_000)
    many = benchmark.pedantic(peak_bytes, (1_000_000,), rounds=1)
    measured = f"{many / 1e6:.1f} MB, against {few / 1e6:.1f} MB for 10,000"
    record("Risk: peak allocation for 1,000,000 seasons of 30 × 92", measured, "≤ 1.2×", many <= 1.2 * few)


def test_against_transforming_every_value(race):
    def on_the_data_scale():
        design = stcore.Design(SITES, 2000, 92)
        y = stcore.simulate(MODEL, PARAMS, design, margins=MARGINS, dtype="float32", seed=0, n_jobs=1)
        return ((y > 30).sum(axis=2) >= 15).any(axis=1).sum()

    race("Risk: one season", lambda: hits_in(2000), on_the_data_scale, against="simulate, then NumPy")
