"""Made-up gauges and rain like the paper's, for the demo and for repeating its studies."""

from pathlib import Path

import numpy as np

from stcore._utils.files import write_text
from stcore._utils.seeds import Seed
from stcore.data.design import Design
from stcore.data.sites import Sites
from stcore.margins.margins import Margins
from stcore.models.model import Model
from stcore.paper import published
from stcore.simulation.simulate import simulate

FIRST_YEAR, N_YEARS, SPRING_DAYS = 1999, 20, 92
THRESHOLD_MM, DRY_SHARE = 6.0, 0.5
TRUTH = {**published.ESTIMATES[3], "sigma": published.SIGMA / 10, "xi": published.XI}


def made_up_sites() -> Sites:
    """Thirty sites, 68 km across, and no two much closer than 3 km."""
    rng, points = np.random.default_rng(68), [np.zeros(2)]
    while len(points) < 30:
        point = rng.uniform(-1, 1, 2) * (33, 21)
        if np.linalg.norm(points - point, axis=1).min() > 3:
            points.append(point)
    xy = np.array(points) * 68 / Sites.from_xy(points).distances.max()
    return Sites.from_xy(xy.round(3), names=[f"S{i + 1:02}" for i in range(len(xy))])


def write_simulated_gauges(folder: Path, seed: Seed) -> tuple[Path, Path]:
    """Write ``values.csv`` (spring rain in mm, from Model 3 at `TRUTH`) and ``stations.csv``."""
    sites = made_up_sites()
    u = simulate(Model.numbered(3), TRUTH, Design(sites, N_YEARS, SPRING_DAYS), margins="uniform", seed=seed)
    margins = Margins.constant(THRESHOLD_MM, TRUTH["sigma"], TRUTH["xi"])
    # The model says nothing below the threshold, so dry days and light rain are filled in.
    light = THRESHOLD_MM * np.square(np.maximum(u - DRY_SHARE, 0) / (margins.level - DRY_SHARE))
    rain = np.where(u > margins.level, margins.from_uniform(u), light)
    lines = [",".join(["date", *sites.names])]
    for year, season in enumerate(rain, FIRST_YEAR):
        for day, row in enumerate(season):
            lines.append(",".join([str(np.datetime64(f"{year}-03-01") + day), *(f"{mm:.1f}" for mm in row)]))
    places = [f"{name},{x},{y}" for name, (x, y) in zip(sites.names, sites.xy, strict=True)]
    values, stations = folder / "values.csv", folder / "stations.csv"
    write_text(values, "\n".join(lines) + "\n")
    write_text(stations, "\n".join(["station,x_km,y_km", *places]) + "\n")
    return values, stations
