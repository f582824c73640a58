"""The samplers, and the choice between them."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from stcore._checks import require_memory
from stcore._errors import InputError
from stcore.data.design import Design
from stcore.models.model import Model
from stcore.models.parameters import Columns
from stcore.simulation.factors import TOLERANCE, dense_process
from stcore.simulation.seeds import Key
from stcore.summaries.chi import Counts
from stcore_ext import _engine
from stcore_ext._inputs import Counting


@dataclass(frozen=True)
class DenseSampler:
    """A Cholesky factor in space, times AR(1) or a Cholesky factor in time, inside the fused kernel."""

    model: Model
    design: Design
    tolerance: float = TOLERANCE

    @property
    def _factor_sides(self) -> list[int]:
        _, n_times, n_sites = self.design.shape
        r_side = (
            n_sites if self.model.r_over == "space" else n_times * (self.model.r_correlation != "exponential")
        )
        return [n_sites, r_side, n_times * (self.model.temporal != "exponential")]

    @property
    def bytes_per_replicate(self) -> int:
        """Of the factors and their temporaries, for one row of parameters."""
        return 24 * sum(side**2 for side in self._factor_sides)

    @property
    def seconds_per_replicate(self) -> float:
        """A rough cost, for sizing tasks."""
        n_sites, _, n_times = sides = self._factor_sides
        n_values = self.design.n_blocks * self.design.n_times * (n_sites + 8)
        return 1e-9 * (n_values * (2 + (n_sites + n_times) / 70) + sum(n**3 / 50 + 10 * n * n for n in sides))

    def fill(self, columns: Columns, key: Key, out: NDArray[Any], replicate: int, block: int = 0) -> None:
        """Log-scale values into `out` (rows of `columns`, blocks, times, sites)."""
        process = dense_process(self.model, columns, self.design.sites, self.design.n_times, self.tolerance)
        _engine.simulate(process, key, out, replicate=replicate, block=block)

    def count(self, columns: Columns, key: Key, counting: Counting, replicate: int) -> Counts:
        """The kernel's counts of what `fill` gives in float32."""
        process = dense_process(self.model, columns, self.design.sites, self.design.n_times, self.tolerance)
        return _engine.simulate_and_summarise(process, key, counting, replicate=replicate)


def sampler_for_table(
    model: Model, columns: Columns, design: Design, sampler: str = "auto", tolerance: float = TOLERANCE
) -> DenseSampler:
    """One sampler for every row of `columns`. The choice must not depend on the rows' number or order."""
    if not model._separable:
        raise InputError("Non-separable models have no sampler yet.")
    chosen = DenseSampler(model, design, tolerance)
    require_memory(2 * chosen.bytes_per_replicate, "The Cholesky factors", "Use fewer sites.")
    return chosen
