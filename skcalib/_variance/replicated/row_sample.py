"""A fixed selection of rows, which shows what kind of replicate weights a file has."""

import numpy as np

from skcalib._support.limits import BLOCK
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._variance.replicated.columns import WeightColumns

# The number of rows selected: the most, unless the replicates are very many.
_LEAST_ROWS, _MOST_ROWS = 100, 1000
# `heavier_half` keeps at least this many rows.
_LEAST_KEPT = 50
# The steps to which files round their weights, coarsest first.
_STEPS = (100, 10, 1, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)
# A weight is a multiple of a step if it lies within this share of the step from one.
_OFF_STEP = 1e-3
# Factors with so few values are as the method made them. Their weights may be round numbers, but
# they were not rounded.
_FEW_FACTORS = 32


@record
class RowSample:
    """Some rows' full weights, which are above zero, and their factors as rows × replicates."""

    weights: Floats
    factors: Floats
    #: The coarsest step of which every replicate weight is a multiple; 0 if there is none.
    step: float

    @classmethod
    def draw(cls, columns: WeightColumns, weights: Floats) -> "RowSample":
        """Select the same rows every time."""
        rows = np.flatnonzero(weights > 0) if weights.min() <= 0 else None
        count = len(weights if rows is None else rows)
        size = min(count, int(np.clip(BLOCK // 8 // columns.shape[0], _LEAST_ROWS, _MOST_ROWS)))
        # Not every k-th row, which could keep step with the order of the file.
        chosen = np.sort(np.random.default_rng(0).choice(count, size, replace=False))
        chosen = chosen if rows is None else rows[chosen]
        values = columns.take(chosen)
        # The first row rules out most steps at little cost.
        steps = (s for s in _STEPS if _are_multiples(values[0], s) and _are_multiples(values, s))
        return cls(weights[chosen], values / weights[chosen, None], next(steps, 0.0))

    def heavier_half(self) -> "RowSample":
        """Keep the rows that rounding disturbs least, and that are not taken with certainty."""
        least = np.sort(self.weights)[-max(len(self.weights) // 2, _LEAST_KEPT) :][0]
        rows = self.weights >= least
        return RowSample(self.weights[rows], self.factors[rows], self.step)

    def rounding_step(self) -> float:
        """Return `step` if the weights were rounded to it, and otherwise 0."""
        is_rounded = self.step and len(np.unique(self.factors.round(9))) > _FEW_FACTORS
        return self.step if is_rounded else 0.0


def _are_multiples(values: Floats, step: float) -> bool:
    return bool(np.abs(values / step - np.rint(values / step)).max() < _OFF_STEP)
