"""Made-up gauges and rain like the paper's, for the demo and for repeating its studies."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stcore._utils.arguments import Floats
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
CATCHMENT_KM = [[-18, -2], [-9, -11], [6, -9], [17, 1], [9, 10], [-7, 8], [-18, -2]]


@dataclass(frozen=True)
class Weather:
    """A model with its `truth`, σ and ξ included."""

    model: Model
    truth: Mapping[str, float]
    origin: str

    def rain(self, sites: Sites, n_years: int, seed: Seed) -> Floats:
        """(years, days of spring, sites) in mm."""
        u = simulate(
            self.model, self.truth, Design(sites, n_years, SPRING_DAYS), margins="uniform", seed=seed
        )
        margins = Margins.constant(THRESHOLD_MM, self.truth["sigma"], self.truth["xi"])
        # The paper says nothing below the threshold, so dry days and light rain are filled in.
        light = THRESHOLD_MM * np.square(np.maximum(u - DRY_SHARE, 0) / (margins.level - DRY_SHARE))
        return np.where(u > margins.level, margins.from_uniform(u), light)


_TAIL = {"sigma": published.SIGMA / 10, "xi": published.XI}
_FLEXIBLE = {"delta": 0.45, "phi": 1.3, "psi1": 1000.0, "psi2": 0.55, "power1": 1.0, "nugget": 0.025}
_FLEXIBLE |= {"shrink": 1.5, "vary": 1.5, "slow": 0.35, "tau": 12.0, "local": 0.75, "reach": 180.0}
WEATHERS = {
    "3": Weather(Model.numbered(3), published.ESTIMATES[3] | _TAIL, "Model 3 at the paper's estimates"),
    "flexible": Weather(Model.flexible(), _FLEXIBLE | _TAIL, "the flexible model, set like Dutch rain"),
}


def made_up_sites() -> Sites:
    """Thirty sites, 68 km across, and no two much closer than 3 km."""
    rng, points = np.random.default_rng(68), [np.zeros(2)]
    while len(points) < 30:
        point = rng.uniform(-1, 1, 2) * (33, 21)
        if np.linalg.norm(points - point, axis=1).min() > 3:
            points.append(point)
    xy = np.array(points) * 68 / Sites.from_xy(points).distances.max()
    return Sites.from_xy(xy.round(3), names=[f"S{i + 1:02}" for i in range(len(xy))])


def write_simulated_gauges(folder: Path, seed: Seed, weather: Weather = WEATHERS["3"]) -> tuple[Path, Path]:
    """Write ``values.csv`` (spring rain in mm) and ``stations.csv``."""
    sites = made_up_sites()
    lines = [",".join(["date", *sites.names])]
    for year, season in enumerate(weather.rain(sites, N_YEARS, seed), FIRST_YEAR):
        for day, row in enumerate(season):
            lines.append(",".join([str(np.datetime64(f"{year}-03-01") + day), *(f"{mm:.1f}" for mm in row)]))
    places = [f"{name},{x},{y}" for name, (x, y) in zip(sites.names, sites.xy, strict=True)]
    values, stations = folder / "values.csv", folder / "stations.csv"
    write_text(values, "\n".join(lines) + "\n")
    write_text(stations, "\n".join(["station,x_km,y_km", *places]) + "\n")
    return values, stations


def write_catchment(folder: Path) -> Path:
    path = folder / "catchment.geojson"
    write_text(path, json.dumps({"type": "Polygon", "coordinates": [CATCHMENT_KM]}) + "\n")
    return path
