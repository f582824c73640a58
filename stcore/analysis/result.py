"""A fitted model, as it prints and as it is stored."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from stcore._checks import Floats
from stcore._errors import InputError
from stcore._files import PathLike, read_versioned, write_json
from stcore.analysis.lack_of_fit import LackOfFit
from stcore.data.design import Design
from stcore.data.observations import Observations
from stcore.inference.estimator import Estimator
from stcore.inference.minimum_distance import MinimumDistance
from stcore.models.margins import Margins
from stcore.models.model import Model
from stcore.models.parameters import describe
from stcore.models.priors import Prior, Range

if TYPE_CHECKING:
    import pandas as pd

Stored = TypeVar("Stored")

FORMAT, VERSION = "stcore-fit", 1
PAIRS = {"space": "in space", "time": "in time", "space_time": "in space-time"}
CLASSES = {"AD": "asymptotically dependent", "AI": "asymptotically independent"}
DECIDED = 0.95  # the probability that a class needs before we call it


def text_table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def bullets(sentences: Sequence[str]) -> list[str]:
    return [textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ") for text in sentences]


def probability_text(value: float) -> str:
    """Simulation cannot resolve the ends of the scale; only a model's structure gives exactly 0 or 1."""
    return "< 0.01" if value < 0.01 else "> 0.99" if value > 0.99 else f"{value:.2f}"


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `stcore.fit` found. It prints as a table.

    Attributes
    ----------
    model : Model
    design : Design
    margins : Margins
    estimates, intervals : dict
        By name, for the free parameters, ``sigma`` and ``xi``. An interval is (low, high).
    level : float
        Of the intervals.
    interval_kind : {"posterior", "bootstrap"}
        Of the dependence parameters. Those of σ and ξ always come from the bootstrap.
    dependence : dict
        "AD" or "AI" at the estimate of δ, for pairs in "space", "time" and "space_time".
    probability_ad : dict
        For the same keys: the posterior probability of AD, or its share of the bootstrap estimates.
    prior : dict
    unidentified : tuple of str
        Parameters that the data say little about.
    lack_of_fit : LackOfFit
    minimum_distance : MinimumDistance
        The cross-check.
    warnings : tuple of str
    settings : dict
        What repeats the run: seed, options and versions.
    data, estimator : Observations and Estimator
        None in a fit from `load_fit`.
    """

    model: Model
    design: Design
    margins: Margins
    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    level: float
    interval_kind: str
    dependence: dict[str, str]
    probability_ad: dict[str, float]
    prior: dict[str, Range]
    unidentified: tuple[str, ...]
    lack_of_fit: LackOfFit
    minimum_distance: MinimumDistance
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    _draws: Mapping[str, Floats]
    _step: str
    data: Observations | None = None
    estimator: Estimator | None = None

    @property
    def draws(self) -> pd.DataFrame:
        """The posterior or bootstrap draws of the parameters, with bootstrap σ and ξ beside each."""
        import pandas as pd

        return pd.DataFrame(self._draws)

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, to `path` or to ``result.json`` if that is a folder."""
        write_json(result_path(path), self._to_record())

    def __repr__(self) -> str:
        head = ("", "", "estimate", f"{100 * self.level:g} % interval", "prior")
        measure = "probability" if self.interval_kind == "posterior" else "bootstrap share"
        classes = [
            (where, self.dependence[pairs], CLASSES[self.dependence[pairs]], self._class_note(pairs, measure))
            for pairs, where in PAIRS.items()
        ]
        second = ", ".join(
            f"{describe(name)[0]} = {v:.3g}" for name, v in self.minimum_distance.estimates.items()
        )
        test, thresholds = self.lack_of_fit, self.margins.thresholds(self.design.sites)
        lines = [
            f"{self.model}, {self.settings['recipe']} recipe; {repr(self.design)[9:-1]}",
            "",
            *text_table([head, *self._rows]),
            f"  Intervals: {self._interval_note}.",
            *textwrap.wrap(self._prior_note, 100, initial_indent="  ", subsequent_indent="    "),
            f"  Thresholds: {thresholds.min():.4g} to {thresholds.max():.4g} {self.margins.units}".rstrip()
            + f", at level {self.margins.level:g}.",
            "",
            *text_table(classes),
            "",
            f"  Lack of fit: p = {test.p_value:.3g}; RMSE of the χ grid {test.rmse:.3f}.",
            f"  Minimum distance: {second}; RMSE {self.minimum_distance.rmse:.3f}.",
        ]
        return "\n".join(lines + (["", "Warnings", *bullets(self.warnings)] if self.warnings else []))

    @property
    def _interval_note(self) -> str:
        size = len(self._draws["sigma"])
        if self.interval_kind == "posterior":
            return f"calibrated posterior; for σ and ξ, percentiles of {size} bootstrap fits"
        return f"percentiles of {size} parametric bootstrap fits, which tend to be too narrow"

    @property
    def _prior_note(self) -> str:
        wide = self.settings["training"].get("first_prior", {})
        changed = [
            f"{describe(name)[0]} {ends[0]:g} to {ends[1]:g}"
            for name, ends in wide.items()
            if tuple(ends) != self.prior[name]
        ]
        return f"Prior: a first round narrowed it from {', '.join(changed)}." if changed else ""

    def _class_note(self, pairs: str, measure: str) -> str:
        if self._built_in(pairs):
            return "by this model's construction"
        chance = self.probability_ad[pairs]
        return f"{measure} of AD {probability_text(chance)}" + (
            ": undecided" if not self._decided(pairs) else ""
        )

    def _built_in(self, pairs: str) -> bool:
        """Whether the model has this class whatever the data say."""
        return (
            "delta" in self.model.fixed or self.model.dependence(0)[pairs] == self.model.dependence(1)[pairs]
        )

    def _decided(self, pairs: str) -> bool:
        return max(self.probability_ad[pairs], 1 - self.probability_ad[pairs]) >= DECIDED

    @property
    def _rows(self) -> list[tuple[str, str, str, str, str]]:
        """Symbol, meaning, estimate, interval and prior, as text."""
        rows = []
        for name, value in self.estimates.items():
            symbol, meaning = describe(name)
            unit = self.margins.units if name == "sigma" else self.model._unit(name, self._step)
            prior = Prior(self.prior).describe(name) if name in self.prior else ""
            ends = " to ".join(map(_number, self.intervals[name]))
            ends += " (not identified)" if name in self.unidentified else ""
            rows.append((symbol, f"{meaning} ({unit})" if unit else meaning, _number(value), ends, prior))
        return rows

    def _to_record(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "format_version": VERSION,
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "minimum_distance": vars(self.minimum_distance),
            "units": self.margins.units,
            "step": self._step,
            "model": self.model._to_record(),
            "lack_of_fit": self.lack_of_fit._to_record(),
            "margins": self.margins._to_record(),
            "design": self.design._to_record(),
            "draws": self._draws,
        }

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> Fit:
        fields = {name: record[name] for name in _PLAIN_FIELDS}
        for name in ("intervals", "prior"):
            fields[name] = {parameter: tuple(ends) for parameter, ends in record[name].items()}
        for name in ("warnings", "unidentified"):
            fields[name] = tuple(record[name])
        return cls(
            **fields,
            model=Model._from_record(record["model"]),
            design=Design._from_record(record["design"]),
            margins=Margins._from_record(record["margins"]),
            lack_of_fit=LackOfFit._from_record(record["lack_of_fit"]),
            minimum_distance=MinimumDistance(**record["minimum_distance"]),
            _draws={name: np.array(column, float) for name, column in record["draws"].items()},
            _step=record["step"],
        )


_PLAIN_FIELDS = (
    *("estimates", "intervals", "level", "interval_kind", "dependence", "probability_ad"),
    *("unidentified", "warnings", "prior", "settings"),
)


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3f}" if abs(value) < 1 else f"{value:#.4g}"


def result_path(path: PathLike) -> Path:
    return Path(path) / "result.json" if Path(path).is_dir() else Path(path)


def load_result(path: PathLike, kind: str, newest: int, build: Callable[[Any], Stored]) -> Stored:
    record = read_versioned(result_path(path), kind, newest)
    try:
        return build(record)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {type(error).__name__} {error}.") from None


def load_fit(path: PathLike) -> Fit:
    """Read a ``result.json``, or the one in a folder. The fit comes without its data and its estimator."""
    return load_result(path, FORMAT, VERSION, Fit._from_record)
