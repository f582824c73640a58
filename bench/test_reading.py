"""1,000 stations × 100 years of days, against pandas.read_csv."""

import time
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import stcore

N_STATIONS = 1000
DATES = pd.date_range("1921-01-01", "2020-12-31").strftime("%Y-%m-%d").tolist()
NAMES = [f"S{k:04}" for k in range(N_STATIONS)]
SITES = stcore.Sites.from_xy(np.random.default_rng(0).uniform(0, 500, (N_STATIONS, 2)), names=NAMES)
SPELLED = np.array(["0", *(f"{tenths / 10:g}" for tenths in range(1, 999)), ""], object)


def rain(rng, size):
    """As text, in steps of 0.1 mm, with 50 % zeros and 2 % gaps."""
    tenths = np.minimum(rng.exponential(50, size), 998).astype(int) * (rng.random(size) < 0.5)
    return SPELLED[np.where(rng.random(size) < 0.02, -1, tenths)].tolist()


def write_wide(path, n_stations):
    rng = np.random.default_rng(1)
    with path.open("w") as file:
        file.write(f"date,{','.join(NAMES[:n_stations])}\n")
        file.writelines(f"{date},{','.join(rain(rng, n_stations))}\n" for date in DATES)
    return path


def write_long(path, n_stations):
    rng = np.random.default_rng(1)
    with path.open("w") as file:
        file.write("station,date,value\n")
        for name in NAMES[:n_stations]:
            rows = zip(DATES, rain(rng, len(DATES)), strict=True)
            file.write("".join([f"{name},{date},{value}\n" for date, value in rows]))
    return path


# The long layout has no target, since read_csv leaves its 36 million names and dates as text.
@pytest.mark.parametrize(("write", "target"), [(write_wide, 1 / 3), (write_long, None)])
def test_speed(race, tmp_path, write, target):
    path = write(tmp_path / "values.csv", N_STATIONS)

    def ours():
        assert stcore.read(path, SITES).values.shape == (100, 366, N_STATIONS)

    work = f"Read 1,000 stations × 100 years, {write.__name__.removeprefix('write_')} CSV"
    race(work, ours, lambda: pd.read_csv(path), at_least=target, rounds=3, against="pandas.read_csv")
    path.unlink()


@pytest.mark.parametrize("write", [write_wide, write_long])
def test_memory_is_linear(record, tmp_path, write):
    def peak_per_value(n_stations):
        path = write(tmp_path / "values.csv", n_stations)
        tracemalloc.start()
        stcore.read(path, SITES)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        path.unlink()
        return peak / (n_stations * len(DATES))

    small, large = peak_per_value(100), peak_per_value(N_STATIONS)
    work = f"Peak memory per value read, {write.__name__.removeprefix('write_')} CSV"
    measured = f"{small:.0f} bytes at 100 stations, {large:.0f} at 1,000"
    record(work, measured, "grows by < 10 %", large < 1.1 * small)


def test_refusals_are_quick(record, tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "huge.zip", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("values.csv", "w") as member,
    ):
        member.writelines([b"0," * 500_000] * 1000)
    with write_wide(tmp_path / "stray.csv", 10).open("a") as file:
        file.write("9999-12-31" + ",0" * 10)
    for name, work, cause in (
        ("huge.zip", "a zip of 1 GB", "expands"),
        ("stray.csv", "a date in 9999", "9999"),
    ):
        start = time.perf_counter()
        with pytest.raises(stcore.InputError, match=cause):
            stcore.read(tmp_path / name, SITES)
        seconds = time.perf_counter() - start
        record(f"Refuse {work}", f"{seconds:.3f} s", "< 1 s", seconds < 1)
