"""The simulation studies of Dell'Oro and Gaetan, on a stand-in for their 30 gauges."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stcore._progress import announce
from stcore.data.design import Design
from stcore.inference.bootstrap import margin_replicates
from stcore.inference.estimator import N_BOOTSTRAP, Estimator
from stcore.inference.storage import load_estimator
from stcore.inference.training import train
from stcore.models import published
from stcore.models.margins import Margins
from stcore.models.model import Model
from stcore.simulation.seeds import child_seed, seed_sequence, stream_key
from stcore.simulation.stand_in import N_YEARS, SPRING_DAYS, stand_in_sites

if TYPE_CHECKING:
    import pandas as pd

BOX = {"delta": (0.0, 1.0), "phi": (0.0, 2.5), "psi1": (4.0, 16.0), "psi2": (0.0, 2.5)}
CONFIGURATIONS = {
    name: {"delta": delta, "phi": 0.7, "psi1": psi1, "psi2": 0.7}
    for name, delta, psi1 in (("A", 0.7, 13.0), ("B", 0.3, 13.0), ("C", 0.7, 7.0), ("D", 0.3, 7.0))
}
CONSISTENCY = {"delta": 0.7, "phi": 1.0, "psi1": 7.0, "psi2": 0.4}
# The paper has no estimates for Models 2 and 4, so each borrows those of the model with its W.
SAME_W = {1: 1, 2: 3, 3: 3, 4: 1}


@dataclass(frozen=True)
class Studies:
    """Estimators are kept in `folder`, so that an interrupted run resumes."""

    folder: Path
    recipe: str
    n_simulations: int | None
    seed: int
    n_jobs: int

    def _estimator(self, number: int, n_blocks: int = N_YEARS) -> Estimator:
        name = f"model{number}-{n_blocks}-blocks-{self.recipe}-{self.n_simulations or 'full'}-seed{self.seed}"
        if not (path := self.folder / f"{name}.safetensors").exists():
            announce(f"Model {number}, {n_blocks} blocks")
            design = Design(stand_in_sites(), n_blocks, SPRING_DAYS)
            options: dict[str, Any] = {
                "n_simulations": self.n_simulations,
                "seed": self.seed,
                "n_jobs": self.n_jobs,
            }
            train(Model.numbered(number), design, prior=BOX, recipe=self.recipe, **options).save(path)
        return load_estimator(path)

    def _seed(self, number: int, case: object) -> np.random.SeedSequence:
        return child_seed(seed_sequence(self.seed), f"case {case}", number)

    def _recovered(
        self, number: int, cases: Mapping[Any, Mapping[str, float]], size: int, n_blocks: int = N_YEARS
    ) -> pd.DataFrame:
        """A row for each model, case, data set and parameter, with its truth and estimate."""
        import pandas as pd

        estimator, frames = self._estimator(number, n_blocks), []
        for case, truth in cases.items():
            table = {name: np.full(size, value) for name, value in truth.items()}
            unit = estimator._estimates(estimator._simulated(table, self._seed(number, case), self.n_jobs))
            frame = estimator._frame(unit).melt(var_name="parameter", value_name="estimate")
            frames.append(frame.assign(model=number, case=case, truth=frame["parameter"].map(truth)))
        return pd.concat(frames)[["model", "case", "parameter", "truth", "estimate"]]

    def delta(self) -> pd.DataFrame:
        import pandas as pd

        return pd.concat(
            self._recovered(
                number, {k / 10: published.ESTIMATES[like] | {"delta": k / 10} for k in range(1, 10)}, 200
            )
            for number, like in SAME_W.items()
        )

    def configurations(self) -> pd.DataFrame:
        import pandas as pd

        return pd.concat(self._recovered(number, CONFIGURATIONS, 400) for number in SAME_W)

    def consistency(self) -> pd.DataFrame:
        import pandas as pd

        return pd.concat(self._recovered(1, {n: CONSISTENCY}, 400, n) for n in (20, 100, 400))

    def intervals(self) -> pd.DataFrame:
        """Our 90 % bootstrap intervals at the paper's estimates, beside the paper's."""
        import pandas as pd

        rows, margins = [], Margins.constant(60, published.SIGMA, published.XI)
        for number, truth in published.ESTIMATES.items():
            found = self._recovered(number, {"bootstrap": truth}, N_BOOTSTRAP)
            draws = {
                name: group["estimate"].to_numpy() for name, group in found.groupby("parameter", sort=False)
            }
            table = {name: np.full(N_BOOTSTRAP, value) for name, value in truth.items()}
            design, key = (
                Design(stand_in_sites(), N_YEARS, SPRING_DAYS),
                stream_key(self._seed(number, "bootstrap")),
            )
            draws |= margin_replicates(Model.numbered(number), table, design, margins, key, self.n_jobs)
            for name, value in (truth | {"sigma": published.SIGMA, "xi": published.XI}).items():
                ours = np.nanquantile(draws[name], [0.05, 0.95])
                rows.append((number, name, value, *published.INTERVALS[number][name], *ours))
        return pd.DataFrame(
            rows, columns=["model", "parameter", "estimate", "paper_low", "paper_high", "low", "high"]
        )
