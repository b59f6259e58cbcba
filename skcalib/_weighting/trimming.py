"""Hold weights within bounds, in the whole sample or in each of its groups.

The weights become clip(d + c × portion, low, high). A row's portion is d for proportional
redistribution and 1 for equal, and each group's c is solved so that it keeps its sum of weights.
Every array has one entry a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from skcalib._support.messages import show
from skcalib._support.typing import Codes, Floats
from skcalib._weighting.chain import Adjustment, Projection, Weighter, Weights
from skcalib._weighting.regressors import NormalEquations, Regressors, WeightingClasses
from skcalib.exceptions import CalibrationError

# A sum that is off by this share has been kept.
_ROUNDING = 1e-14


@dataclass(eq=False)
class Trimming(Weighter[int]):
    """A lower and an upper bound for each group; without `groups`, one pair for all rows.

    Its details are the number of weights that end at a bound.
    """

    bounds: Sequence[tuple[float, float]]
    redistribute: str
    groups: WeightingClasses | None

    def adjust(self, weights: Weights, start: Adjustment[int] | None) -> Adjustment[int]:
        """Clip the weights, and share out what that changes in each group."""
        used = weights.values != 0
        # A replicate counts a row several times over; the bounds are for each copy.
        counts = used * (1.0 if weights.multiplicity is None else weights.multiplicity)
        copy_weights = np.divide(weights.values, counts, out=np.zeros(len(used)), where=used)
        trimmed, slopes, portions = copy_weights.copy(), used * 1.0, np.zeros(len(copy_weights))
        held, is_changed = np.zeros(len(copy_weights), dtype=bool), False
        members: Sequence[Codes | slice] = self.groups.members if self.groups else [slice(None)]
        for group, (rows, (low, high)) in enumerate(zip(members, self.bounds, strict=True)):
            part, present = copy_weights[rows], used[rows]
            if not (present & ((part < low) | (part > high))).any():
                continue
            is_changed, is_scaled = True, self.redistribute == "proportional"
            portions[rows] = shares = np.maximum(part, 0) if is_scaled else present * 1.0
            shift = self._shift(part, shares, counts[rows], group)
            trimmed[rows] = clipped = np.clip(part + shift * shares, low, high)
            free = present & (clipped > low) & (clipped < high)
            slopes[rows], held[rows] = free * (1 + shift * is_scaled), present & ~free
        n_trimmed = int(held.sum())
        if not is_changed:
            return Adjustment(weights.values, 1.0, (), n_trimmed)
        # A row that this replicate leaves out keeps the full sample's factor.
        factors = np.where(used, trimmed / copy_weights, 0.0 if start is None else start.factor)
        if self.redistribute == "none":
            return Adjustment(counts * trimmed, factors, (), n_trimmed, (slopes,))
        regressors = (
            self.groups.regressors if self.groups else Regressors.of_constant(len(copy_weights))
        )
        takers = counts * portions * ~held
        projection = Projection(
            regressors, factors - 1, regressors, takers, NormalEquations(regressors, takers)
        )
        return Adjustment(counts * trimmed, factors, (projection,), n_trimmed, (slopes, slopes - 1))

    def _shift(self, copy_weights: Floats, portions: Floats, counts: Floats, group: int) -> float:
        """Find the c for which the clipped values of w + c × portion keep their sum."""
        total, (low, high) = counts @ copy_weights, self.bounds[group]

        def excess(shift: float) -> float:
            return float(counts @ np.clip(copy_weights + shift * portions, low, high) - total)

        gap = 0.0 if self.redistribute == "none" else excess(0.0)
        if abs(gap) <= _ROUNDING * abs(total):
            return 0.0
        # Widen the search fourfold until it passes the root.
        for step in 4.0 ** np.arange(40):
            end = -gap / (counts @ portions) * step
            if abs(excess(end)) <= _ROUNDING * abs(total):
                return float(end)
            if excess(end) * gap < 0:
                return float(
                    scipy.optimize.brentq(excess, 0.0, end, xtol=1e-300, rtol=1e-14, maxiter=500)
                )
        place = f" in the group {show(self.groups.levels[group])}" if self.groups else ""
        raise CalibrationError(
            f"Weights between {low:g} and {high:g} cannot keep their sum{place}: their mean is "
            f"{total / counts.sum():g}. Widen the bounds, or set redistribute='none'."
        )
