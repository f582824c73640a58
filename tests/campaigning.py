"""What the tests of campaigns share."""

import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

XY = [[0, 0], [3, 1], [7, 8], [1, 9], [12, 4], [5, 5]]
PRIOR = {"delta": [0, 1], "phi": [0, 2.5], "psi1": [4, 16, "log"], "psi2": [0, 2.5]}
TOML = f"""
size = {{size}}
shard_size = {{shard_size}}
seed = 7
bins = 3
lags = 2

[model]
number = 1

[design]
xy = {XY}
n_blocks = {{n_blocks}}
n_times = 40

[prior]
delta = [0, 1]
phi = [0, 2.5]
psi1 = [4, 16, "log"]
psi2 = [0, 2.5]
"""


def study(**changes):
    """The same as `study_file` writes. None removes a key."""
    design = {"xy": XY, "n_blocks": 3, "n_times": 40}
    keys = {"size": 25, "shard_size": 10, "seed": 7, "bins": 3, "lags": 2, "model": {"number": 1}}
    return keys | {"design": design, "prior": PRIOR, **changes}


def study_file(folder, size=25, shard_size=10, n_blocks=3):
    path = folder / "study.toml"
    path.write_text(TOML.format(size=size, shard_size=shard_size, n_blocks=n_blocks))
    return path


def files(folder):
    """The content of everything but the locks, hidden files included."""
    paths = [path for path in folder.rglob("*") if path.is_file() and path.parent.name != "locks"]
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def everything(campaign):
    tables, values = zip(*map(campaign.shard, range(campaign.n_shards)), strict=True)
    return {name: np.concatenate([t[name] for t in tables]) for name in tables[0]}, np.concatenate(values)


def wait_for_shards(folder, count, running):
    deadline = time.monotonic() + 120
    while len(list(folder.glob("shards/*.npz"))) < count:
        assert running(), "the campaign ended early"
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextmanager
def command(*arguments, **options):
    """`stcore campaign` in a process of its own, which is killed at the end."""
    words = [sys.executable, "-m", "stcore", "campaign", *map(str, arguments)]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as child:
        try:
            yield child
        finally:
            child.kill()
