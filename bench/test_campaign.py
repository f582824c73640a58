"""A campaign against the same work in memory. STCORE_BENCH_CAMPAIGN sets the number of data sets.

The campaign is one run, in a process of its own. That is paused every second while the in-memory path
takes its turn, so both meet the same noise.
"""

import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import numpy as np
import psutil
from layouts import layout

import stcore
from stcore.models.scale_mixture.parameters import PAPER_BOX

SIZE = int(os.environ.get("STCORE_BENCH_CAMPAIGN", 200_000))
PRIOR = PAPER_BOX
MODEL, DESIGN = stcore.Model.numbered(3), stcore.Design(layout(), 20, 92)
TURN_SECONDS = 1.0


def in_memory(size):
    rng = np.random.default_rng(0)
    table = {name: rng.uniform(*bounds, size) for name, bounds in PRIOR.items()}
    start = time.perf_counter()
    stcore.simulate_summaries(MODEL, table, DESIGN, seed=0)
    return time.perf_counter() - start


def campaign_process(folder):
    in_memory(500)  # the late imports, which the other side has had too
    print("ready", flush=True)
    stcore.run_campaign({"model": MODEL, "design": DESIGN, "prior": PRIOR, "size": SIZE}, folder)
    print("done", flush=True)


def take_turns(child):
    """Seconds of the campaign, data sets per second in memory, and the campaign's memory over time."""
    watched, seconds, turns, resident = psutil.Process(child.pid), 0.0, [], []
    count = None
    while True:
        start, ended = time.perf_counter(), False
        child.send_signal(signal.SIGCONT)
        while not ended and time.perf_counter() - start < TURN_SECONDS:
            with suppress(psutil.Error):
                resident.append(watched.memory_info().rss)
            ended = bool(select.select([child.stdout], [], [], 0.05)[0])
        seconds += time.perf_counter() - start
        child.send_signal(signal.SIGSTOP)
        count = count or int(TURN_SECONDS * 2000 / in_memory(2000))
        turns.append(in_memory(count))
        if ended:
            child.send_signal(signal.SIGCONT)
            return seconds, count / np.mean(turns), np.array(resident) / 1e6


def test_campaign(record):
    in_memory(500)
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([sys.executable, __file__, folder], stdout=subprocess.PIPE, bufsize=0) as child,
    ):
        try:
            assert child.stdout.readline() == b"ready\n"
            seconds, memory_rate, resident = take_turns(child)
            assert child.stdout.readline() == b"done\n"
        finally:
            child.kill()
        assert stcore.open_campaign(folder).unfinished() == {}
    early, peak = resident[: len(resident) // 2].max(), resident.max()
    share = SIZE / seconds / memory_rate
    record(
        f"a campaign of {SIZE:,} data sets",
        f"{share:.0%} of the in-memory rate ({SIZE / seconds:,.0f}/s, {memory_rate:,.0f}/s); "
        f"peak {early:.0f} MB by half-way, {peak:.0f} MB in all",
        "≥ 90 %, in flat memory",
        share >= 0.9
        and peak <= early + 30,  # the allocator moves by 10 MB at a time; kept rows would add 150
    )


if __name__ == "__main__":
    campaign_process(sys.argv[1])
