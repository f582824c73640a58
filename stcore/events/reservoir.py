"""Keeping a fixed number of weighted storms out of a stream of any length."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stcore._utils.arguments import Array, Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """Storms on the model's scale. A priority is a weight over a uniform number.

    Keeping those of the highest priority is Duffield, Lund and Thorup's sampling: no storm comes twice, and
    heavy ones are kept more often, so that the kept ones weigh nearly the same.
    """

    values: Array
    starts: Array
    severities: Floats
    weights: Floats
    priorities: Floats

    @classmethod
    def joined(cls, samples: list[Sample]) -> Sample:
        return cls(
            *(
                np.concatenate(columns)
                for columns in zip(*(vars(each).values() for each in samples), strict=True)
            )
        )

    def __len__(self) -> int:
        return len(self.weights)

    def only(self, rows: Array) -> Sample:
        return Sample(*(column[rows] for column in vars(self).values()))

    def best(self, size: int) -> Sample:
        """By falling priority."""
        return self.only(np.argsort(-self.priorities, kind="stable")[:size])

    def thinned(self, size: int) -> tuple[Sample, Floats]:
        """The storms that are kept, most severe first, and their shares of all the weight."""
        ranked = self.best(size + 1)
        bar = ranked.priorities[size] if len(ranked) > size else 0
        kept = ranked.only(np.argsort(-ranked.severities[:size], kind="stable"))
        weights = np.maximum(kept.weights, bar)
        return kept, weights / weights.sum()
