"""Several fitted models side by side, and the verdict on AD or AI that they support together."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stcore._errors import listing
from stcore._files import PathLike, write_json
from stcore.analysis.cross_validation import CrossValidation
from stcore.analysis.result import PAIRS, Fit, bullets, load_result, probability_text, result_path, text_table

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION = "stcore-comparison", 1
REJECTED = 0.01  # a lack-of-fit p-value this small rules a candidate out, if another one fits
DOUBTFUL, OUTDONE = 0.1, 5  # so does one this small, if another's is this many times as large
STANDARD_ERRORS = 2.0

_MEANINGS = {
    ("space", "AD"): "the worst events tend to hit many sites at once, however extreme they are",
    ("space", "AI"): "the more extreme an event, the more local it becomes",
    ("time", "AD"): "the worst events tend to last, however extreme they are",
    ("time", "AI"): "the more extreme an event, the less likely it is to last",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `stcore.compare` found. It prints as its answer and a table.

    Attributes
    ----------
    fits : dict of Fit
        By name, with the best in cross-validation first.
    cross_validation : CrossValidation
    settings : dict
        What repeats the run.
    """

    fits: dict[str, Fit]
    cross_validation: CrossValidation
    settings: dict[str, Any]

    @property
    def _fitting(self) -> list[str]:
        p_values = {name: fit.lack_of_fit.p_value for name, fit in self.fits.items()}
        least = max(REJECTED, min(DOUBTFUL, max(p_values.values()) / OUTDONE))
        return [name for name, p_value in p_values.items() if p_value > least]

    @cached_property
    def contenders(self) -> tuple[str, ...]:
        """The candidates that the data cannot tell from the best.

        The lack-of-fit test leaves them standing, unless it leaves none, and their cross-validation score is
        within two standard errors of the best among those.
        """
        names = self._fitting or list(self.fits)
        gaps = {name: self.cross_validation.difference(name, names[0]) for name in names}
        return tuple(name for name, (gap, error) in gaps.items() if gap <= STANDARD_ERRORS * error)

    def _common_class(self, pairs: str) -> str | None:
        fits = [self.fits[name] for name in self.contenders]
        classes = {fit.dependence[pairs] if fit._decided(pairs) else None for fit in fits}
        return classes.pop() if len(classes) == 1 else None

    @property
    def verdict(self) -> dict[str, str]:
        """For "space", "time" and "space_time": the class that every contender gives with probability 0.95.

        It is "undecided" otherwise, and whenever no candidate fits.
        """
        return {
            pairs: (self._common_class(pairs) if self._fitting else None) or "undecided" for pairs in PAIRS
        }

    @property
    def answer(self) -> tuple[str, ...]:
        """The verdict in plain sentences."""
        count, names = len(self.fits), "; ".join(self.contenders)
        if not self._fitting:
            opening = (
                f"None of the {count} candidates fits the data (every lack-of-fit p ≤ {REJECTED:g}), "
                f"so there is no verdict. The closest in cross-validation: {names}."
            )
        elif len(self.contenders) == 1:
            opening = f"Of {count} candidates, the data single out {names}."
        else:
            opening = f"The data cannot tell {len(self.contenders)} of the {count} candidates apart: {names}."
        return (opening, self._sentence("space"), self._sentence("time"))

    def _sentence(self, pairs: str) -> str:
        where, kind = PAIRS[pairs].capitalize(), self._common_class(pairs)
        if kind and self._fitting:
            return f"{where} the verdict is {kind}: {_MEANINGS[pairs, kind]}."
        if kind:
            return f"{where} the closest point to {kind} ({_MEANINGS[pairs, kind]}). That is a hint only."
        fits = [self.fits[name] for name in self.contenders]
        chances = sorted(fit.probability_ad[pairs] for fit in fits)
        span = " to ".join(dict.fromkeys(map(probability_text, (chances[0], chances[-1]))))
        split = len({fit.dependence[pairs] for fit in fits}) > 1
        reason = "these candidates disagree" if split else "the data leave δ too uncertain"
        return f"{where} the question is undecided: {reason} (probability of AD {span})."

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the contenders. One that every candidate shares is given once."""
        first, *others = (fit.warnings for fit in self.fits.values())
        shared = [text for text in first if all(text in each for each in others)]
        own = [
            f"{name}: {text}"
            for name in self.contenders
            for text in self.fits[name].warnings
            if text not in shared
        ]
        one_sided = [
            where
            for pairs, where in PAIRS.items()
            if len(
                {
                    fit.model.dependence(fit.model.fixed.get("delta", d))[pairs]
                    for fit in self.fits.values()
                    for d in (0, 1)
                }
            )
            == 1
        ]
        if one_sided:
            shared.insert(
                0, f"These candidates allow only one class {listing(one_sided)}, whatever the data."
            )
        return (*shared, *own)

    @property
    def _rows(self) -> dict[str, dict[str, Any]]:
        rows, best = {}, next(iter(self.fits))
        for name, fit in self.fits.items():
            difference, error = self.cross_validation.difference(name, best)
            rows[name] = {
                "cv_rmse": self.cross_validation.rmse[name].mean(),
                "difference": difference,
                "difference_se": error,
                "contender": name in self.contenders,
                "p_value": fit.lack_of_fit.p_value,
                "delta": fit.estimates.get("delta", fit.model.fixed.get("delta")),
                "ad_space": fit.probability_ad["space"],
                "ad_time": fit.probability_ad["time"],
            }
        return rows

    @property
    def table(self) -> pd.DataFrame:
        """A row for each candidate: cv_rmse, difference from the best and difference_se, contender, the
        lack-of-fit p_value, delta, and the probabilities ad_space and ad_time."""
        import pandas as pd

        return pd.DataFrame.from_dict(self._rows, orient="index")

    def __repr__(self) -> str:
        head = ("", "candidate", "CV RMSE", "behind best", "fit p", "δ", "P(AD) space", "P(AD) time")
        rows = [
            (
                "*" * row["contender"],
                name,
                f"{row['cv_rmse']:.4f}",
                f"{row['difference']:.4f} ± {row['difference_se']:.4f}",
                f"{row['p_value']:.3f}",
                f"{row['delta']:.2f}",
                *map(probability_text, (row["ad_space"], row["ad_time"])),
            )
            for name, row in self._rows.items()
        ]
        lines = [*(textwrap.fill(text, 100) for text in self.answer), "", *text_table([head, *rows])]
        lines.append("  * a contender: the data cannot tell it from the best. ± is one standard error.")
        return "\n".join(lines + (["", "Warnings", *bullets(self.warnings)] if self.warnings else []))

    def save(self, path: PathLike) -> None:
        """Write the comparison as JSON, to `path` or to ``result.json`` if that is a folder."""
        record = {
            "format": FORMAT,
            "format_version": VERSION,
            **{
                name: getattr(self, name)
                for name in ("verdict", "answer", "contenders", "warnings", "settings")
            },
            "table": self._rows,
            "cross_validation": vars(self.cross_validation),
            "fits": {name: fit._to_record() for name, fit in self.fits.items()},
        }
        write_json(result_path(path), record)

    @classmethod
    def _ranked(
        cls, fits: Mapping[str, Fit], scores: CrossValidation, settings: dict[str, Any]
    ) -> Comparison:
        names = sorted(fits, key=lambda name: scores.rmse[name].mean())
        return cls({name: fits[name] for name in names}, scores, settings)

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> Comparison:
        stored = record["cross_validation"]
        rmse = {name: np.array(values, float) for name, values in stored["rmse"].items()}
        fits = {name: Fit._from_record(each) for name, each in record["fits"].items()}
        return cls(fits, CrossValidation(rmse, stored["n_train"], stored["n_test"]), record["settings"])


def load_comparison(path: PathLike) -> Comparison:
    """Read the ``result.json`` of a comparison, or the one in a folder. Its fits come without their data."""
    return load_result(path, FORMAT, VERSION, Comparison._from_record)
