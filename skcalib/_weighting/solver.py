"""One Newton solver for every calibration distance.

For input weights d, rows × p regressors X and p targets T, the weights are d F(Xλ). The p
multipliers λ minimise a convex function whose gradient is X′(d F(Xλ)) − T and whose Hessian is
X′ diag(d F′) X (Deville and Särndal, 1992). A ridge adds `penalty` × λ to the gradient.

    linear:  F(u) = 1 + u
    raking:  F(u) = exp(u)
    logit:   F(u) = low + (high − low) expit(a u + b), with a and b such that F(0) = F′(0) = 1
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from skcalib._support.grouping import greatest
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._weighting.regressors import NormalEquations, Regressors
from skcalib._weighting.tables import Grid

# Keeps the Hessian invertible when every row of a level sits at a bound.
_LEAST_SLOPE = 1e-9
# An old Hessian is kept while each step leaves less than this share of the gap.
_GOOD_PROGRESS = 0.1
# A wild trial step must not overflow, even in a sum of squares.
_LARGEST_EXPONENT = 300
# After this many halvings, a step is below the precision of the multipliers.
_MOST_HALVINGS = 60


@record
class Distance:
    """A calibration function F, with F(0) = 1, and bounds on its value."""

    kind: str
    low: float = -np.inf
    high: float = np.inf

    @property
    def is_bounded(self) -> bool:
        """Whether either bound is finite."""
        return self.low > -np.inf or self.high < np.inf

    def factors(self, u: Floats) -> Floats:
        """Return F(u), the ratio of final to input weight."""
        low, high = self.low, self.high
        if self.kind == "logit":
            rate = (high - low) / ((1 - low) * (high - 1))
            factors = low + (high - low) * expit(rate * u + np.log((1 - low) / (high - 1)))
        else:
            factors = np.exp(np.minimum(u, _LARGEST_EXPONENT)) if self.kind == "raking" else 1 + u
        if self.is_bounded:
            np.clip(factors, low, high, out=factors)
        return factors  # type: ignore[no-any-return]

    def slopes(self, factors: Floats) -> Floats:
        """Return F′ where F has the given values."""
        low, high = self.low, self.high
        if self.kind == "logit":
            slopes = (factors - low) * (high - factors) / ((1 - low) * (high - 1))
        else:
            slopes = factors if self.kind == "raking" else np.ones(len(factors))
            if self.is_bounded:
                slopes = slopes * ((factors > low) & (factors < high))
        return np.maximum(slopes, _LEAST_SLOPE)


class DualSolution(NamedTuple):
    """Where the solver stopped. The caller checks it against the targets."""

    multipliers: Floats
    factors: Floats | None
    hessian: NormalEquations
    n_iter: int


@record
class Problem:
    """Targets for the columns of `regressors`, each with the gap that it may keep."""

    regressors: Regressors
    weights: Floats
    targets: Floats
    allowed: Floats
    distance: Distance
    penalty: Floats | None = None
    #: Added to each row's x'λ.
    offset: Floats | None = None

    def solve(self, multipliers: Floats, hessian: NormalEquations, max_iter: int) -> DualSolution:
        """Iterate from `multipliers`, with `hessian` as the first guess at one."""
        factors, gaps = self._evaluate(multipliers)
        best = size = self.size(gaps)
        n_iter, is_fresh = 0, False
        while size > 1 and n_iter < max_iter:
            n_iter += 1
            step = hessian.solve(gaps)
            moved = self._search(multipliers, step, float(gaps.dot(step)), best)
            previous = size
            if moved is not None:
                multipliers, factors, gaps, size = moved
                best = min(best, size)
            elif is_fresh:
                break
            is_fresh = size > max(1, _GOOD_PROGRESS * previous)
            if is_fresh:
                hessian = self.hessian(multipliers, factors)
        return DualSolution(multipliers, factors, hessian, n_iter)

    def hessian(self, multipliers: Floats, factors: Floats | None = None) -> NormalEquations:
        """Return the Hessian at `multipliers`, whose `factors` may be known."""
        slopes = self.distance.slopes(self._factors(multipliers) if factors is None else factors)
        return NormalEquations(self.regressors, self.weights * slopes, self.penalty)

    def size(self, gaps: Floats) -> float:
        """Return the largest gap as a multiple of what it may keep."""
        size: float = greatest(np.abs(gaps / self.allowed))
        return size if size < np.inf else np.inf

    def is_met(self, solution: DualSolution) -> bool:
        """Say whether every gap is within what it may keep."""
        return self.size(self._evaluate(solution.multipliers)[1]) <= 1

    def row_factors(self, solution: DualSolution, rows: Regressors) -> Floats:
        """Return the factor of each of `rows`, from which this problem's cells were collapsed."""
        if solution.factors is not None:
            return solution.factors if rows is self.regressors else rows.expand(solution.factors)
        assert self._grid is not None
        down, across = map(self.distance.factors, self._grid.halves(solution.multipliers))
        factors = down.take(rows.half_cells[0])
        factors *= across.take(rows.half_cells[1])
        return factors

    @property
    def _grid(self) -> Grid | None:
        """The two-way table, if the factors are one for its row times one for its column."""
        table, distance = self.regressors.table, self.distance
        if not isinstance(table, Grid) or self.regressors.cell is not None:
            return None
        return table if distance.kind == "raking" and not distance.is_bounded else None

    def _factors(self, multipliers: Floats) -> Floats:
        if self._grid is not None:
            return np.multiply.outer(
                *map(self.distance.factors, self._grid.halves(multipliers))
            ).ravel()
        if self.offset is not None:
            return self.distance.factors(self.regressors.combine(multipliers) + self.offset)
        if np.count_nonzero(multipliers):
            return self.distance.factors(self.regressors.combine(multipliers))
        return self.distance.factors(np.zeros(len(self.weights)))

    def _evaluate(self, multipliers: Floats) -> tuple[Floats | None, Floats]:
        """Return the factors, if they had to be worked out, and the gaps."""
        if self._grid is None:
            factors = self._factors(multipliers)
            totals = self.regressors.totals(self.weights * factors)
        else:
            halves = map(self.distance.factors, self._grid.halves(multipliers))
            factors, totals = None, self._grid.product_totals(self.weights, *halves)
        gaps = self.targets - totals
        return factors, gaps if self.penalty is None else gaps - self.penalty * multipliers

    def _search(
        self, start: Floats, step: Floats, descent: float, best: float
    ) -> tuple[Floats, Floats | None, Floats, float] | None:
        """Go along `step` as far as is sure to help; None if no length does.

        A length helps if it halves the smallest gap so far, or stops short of the
        minimum on this line. Slopes decide that, since near the solution differences
        of the objective are lost to rounding.
        """
        found, short, long, length = None, 0.0, 1.0, 1.0
        for _ in range(_MOST_HALVINGS if descent > 0 else 0):
            multipliers = start + length * step
            factors, gaps = self._evaluate(multipliers)
            moved = multipliers, factors, gaps, self.size(gaps)
            if moved[-1] <= best / 2:
                return moved
            if (remaining := gaps.dot(step)) >= 0:
                found, short = moved, length
                if length == 1 or remaining <= descent / 2:
                    break
            else:
                long = length
            length = (short + long) / 2
        return found
