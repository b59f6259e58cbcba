"""Calibrate one set of input weights, and check the result.

For input weights d, rows × p regressors X and p targets T, the output weights are
w = d F(Xλ), with λ such that X′w = T. The scores' regression is weighted by d, as in R's survey.
The weights' derivative by the targets is exact: d F′ X (X′ diag(d F′) X)⁻¹.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skcalib._support.grouping import greatest, least
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._weighting.auxiliaries import Auxiliaries
from skcalib._weighting.chain import Adjustment, EstimatedTargets, Projection, Weighter, Weights
from skcalib._weighting.kept_sums import KeptSums
from skcalib._weighting.regressors import NormalEquations, Regressors
from skcalib._weighting.solver import Distance, DualSolution, Problem
from skcalib._weighting.target_covariance import PRINTED
from skcalib.exceptions import CalibrationError

_EPSILON = float(np.finfo(float).eps)
# A message names the misses that are at least this share of the worst.
_NOTABLE_MISS = 1e-3


@record
class Solved:
    """The problem that the solver was given, and where it stopped."""

    problem: Problem
    solution: DualSolution

    @cached_property
    def hessian(self) -> NormalEquations:
        """The Hessian at the solution, from which replicates start. The solver's may be stale."""
        return self.problem.hessian(self.solution.multipliers)


@dataclass(eq=False)
class Calibration(Weighter[Solved]):
    """Regressors, their targets and a distance."""

    auxiliaries: Auxiliaries
    regressors: Regressors
    targets: Floats
    distance: Distance
    tol: float
    max_iter: int
    ridge: float = 0.0
    #: None, unless the targets are shares whose totals follow the input weights.
    kept_sums: KeptSums | None = None
    #: Whether the targets are the first phase's estimates.
    from_first_phase: bool = False
    #: If another survey estimated the targets, a root of their covariance: targets × errors.
    covariance_root: Floats | None = None

    def __post_init__(self) -> None:
        keeps_sum = self.kept_sums is not None and self.kept_sums.weight_sum is None
        self.sets_scale = self.auxiliaries.n_constant > 0 and not (
            keeps_sum or self.from_first_phase
        )
        # No solver can beat the rounding in a sum over the rows, or in a target.
        auxiliaries, n_rows = self.auxiliaries, self.regressors.numeric.shape[1]
        self._tolerances = np.full(len(self.targets), self.tol + n_rows * _EPSILON)
        if auxiliaries.quantities:
            offsets = np.abs(auxiliaries.centres) / auxiliaries.scales
            self._tolerances[auxiliaries.n_counts :] += 8 * _EPSILON * offsets

    def adjust(self, weights: Weights, start: Adjustment[Solved] | None) -> Adjustment[Solved]:
        """Solve for the factors, and recheck the weights that they give."""
        entering = weights.values
        if start is None and least(entering) < 0:
            raise ValueError(
                "The weights that enter this calibration include negative ones. If an earlier step "
                "made them, give it ratio_bounds above zero, or use RakingCalibrator there."
            )
        targets = self.targets if self.kept_sums is None else self.kept_sums.targets(entering)
        cells, cell_weights = self.regressors.collapse(entering)
        if start is not None and start.estimated is not None and weights.target_errors is not None:
            targets = targets + start.estimated.root @ weights.target_errors
            offset = self._offset_at(start.estimated, weights.target_errors)
            problem = replace(self._problem(cells, cell_weights, targets), offset=offset)
        else:
            problem = self._problem(cells, cell_weights, targets)
        equations = NormalEquations(cells, cell_weights, problem.penalty)
        if start is None:
            solution = self._solve_afresh(problem, equations)
        else:
            full = start.details
            solution = problem.solve(full.solution.multipliers, full.hessian, self.max_iter)
        solution = self._refine(problem, solution)
        factors = problem.row_factors(solution, self.regressors)
        calibrated = entering * factors
        self._recheck(problem, solution, factors, calibrated)
        projections = [
            Projection(
                self.regressors,
                factors,
                self.regressors,
                entering,
                equations,
                self.from_first_phase,
            )
        ]
        if self.kept_sums is not None:
            projections += self.kept_sums.projections(entering, calibrated)
        solved, estimated = Solved(problem, solution), None
        if self.covariance_root is not None:
            if start is not None and start.estimated is not None:
                root = start.estimated.root
            else:
                root = self._attainable(self._errors(self.covariance_root, calibrated), equations)
            slopes = entering * self.distance.slopes(factors)
            hessian = NormalEquations(self.regressors, slopes, problem.penalty)
            estimated = EstimatedTargets(root, self.regressors, slopes, hessian)
            estimated = self._respond(estimated, solution.multipliers, calibrated)
        return Adjustment(calibrated, factors, tuple(projections), solved, estimated=estimated)

    def benchmarks(self, adjustment: Adjustment[Solved]) -> list[tuple[str, float]]:
        totals = self.auxiliaries.original_totals(adjustment.details.problem.targets)
        return list(zip(self.auxiliaries.names, totals.tolist(), strict=True))

    @property
    def target_columns(self) -> list[Any]:
        """The margins' columns, crossed or not, and the numeric ones."""
        return self.auxiliaries.columns

    def achieved(self, weights: Floats) -> list[float]:
        return list(self.auxiliaries.original_totals(self.regressors.totals(weights)).tolist())

    def worst_gaps(self, targets: Floats, gaps: Floats) -> str:
        """Describe the three largest misses."""
        auxiliaries = self.auxiliaries
        wanted = auxiliaries.original_totals(targets)
        reached = auxiliaries.original_totals(targets - gaps)
        misses = np.nan_to_num(np.abs(gaps) / self._sizes(targets, np.ones(1)), nan=np.inf)
        names = auxiliaries.names
        return "; ".join(
            f"{names[j]}: {reached[j]:.10g} against a target of {wanted[j]:.10g}"
            for j in np.argsort(-misses, kind="stable")[:3]
            if misses[j] >= _NOTABLE_MISS * misses.max()
        )

    def _sizes(self, targets: Floats, weights: Floats) -> Floats:
        """Return what each gap is measured against: a count, or N standard deviations."""
        split = self.auxiliaries.n_counts
        size = targets[: self.auxiliaries.n_constant].sum() or weights.sum()
        sizes: Floats = np.maximum(np.abs(targets), size)
        sizes[:split] = targets[:split]
        return sizes

    def _problem(self, cells: Regressors, weights: Floats, targets: Floats) -> Problem:
        sizes = self._sizes(targets, weights)
        penalty = None
        if self.ridge:
            penalty = self.ridge * sizes
            penalty[: self.auxiliaries.n_constant] = 0
        return Problem(cells, weights, targets, self._tolerances * sizes, self.distance, penalty)

    def _solve_afresh(self, problem: Problem, equations: NormalEquations) -> DualSolution:
        multipliers = np.zeros(len(problem.targets))
        if equations.rank < len(multipliers):
            self._refuse_contradiction(problem, equations)
        n_constant = self.auxiliaries.n_constant
        if self.distance.kind == "raking" and n_constant:
            # Start where the first margin is met: with no other, that is the solution.
            reached = problem.regressors.totals(problem.weights)
            growth = problem.targets[:n_constant] / reached[:n_constant]
            if max(self.distance.low, 0) < least(growth) <= greatest(growth) < self.distance.high:
                multipliers[:n_constant] = np.log(growth)
        return problem.solve(multipliers, equations, self.max_iter)

    def _refine(self, problem: Problem, solution: DualSolution) -> DualSolution:
        """Choose among the weights that meet the targets; the distance has already done so."""
        return solution

    def _errors(self, root: Floats, calibrated: Floats) -> Floats:
        """Return how far the errors move the totals of the regressors: as far as the targets."""
        return root

    def _respond(
        self, estimated: EstimatedTargets, multipliers: Floats, calibrated: Floats
    ) -> EstimatedTargets:
        """Complete the weights' response to the errors; here the multipliers are all of it."""
        return estimated

    def _offset_at(self, estimated: EstimatedTargets, errors: Floats) -> Floats | None:
        """Return the solver's offset when the targets are moved by `errors`; here it has none."""
        return None

    def _attainable(self, root: Floats, equations: NormalEquations) -> Floats:
        """Refuse errors that would make collinear columns' targets disagree; remove rounding."""
        if equations.rank == len(root):
            return root
        attained: Floats = equations.matrix() @ equations.solve(root)
        gaps, variances = ((root - attained) ** 2).sum(axis=1), (root**2).sum(axis=1)
        # Counts and scaled numbers are both in units of weight, so their variances compare.
        if (contradicted := gaps > PRINTED * variances.max(initial=0)).any():
            names = np.array(self.auxiliaries.names)[contradicted]
            raise ValueError(
                f"target_covariance does not fit the targets: in this sample {listing(names)} "
                "follows from the other columns, so it cannot vary apart from their targets. Drop "
                "a redundant target, or pass the covariance of all the targets together."
            )
        return attained

    def _refuse_contradiction(self, problem: Problem, equations: NormalEquations) -> None:
        """Raise if redundant columns have targets that even linear weights miss."""
        regressors, weights, gaps = problem.regressors, problem.weights, problem.targets
        for _ in range(2):  # The second pass removes the first one's rounding.
            gaps = gaps - regressors.totals(weights * regressors.combine(equations.solve(gaps)))
        if (np.abs(gaps) > 10 * problem.allowed).any():
            raise CalibrationError(
                "The targets contradict each other: in this sample some columns are "
                "collinear, but their targets do not agree. Meeting the others gives "
                f"{self.worst_gaps(problem.targets, gaps)}. Correct or drop a target, "
                "merge levels, or set ridge=."
            )

    def _recheck(
        self, problem: Problem, solution: DualSolution, factors: Floats, weights: Floats
    ) -> None:
        gaps = excess = problem.targets - self.regressors.totals(weights)
        if problem.penalty is not None:
            excess = gaps - problem.penalty * solution.multipliers
        low, high, bounded = self.distance.low, self.distance.high, self.distance.is_bounded
        is_within = not bounded or low <= least(factors) <= greatest(factors) <= high
        # The solver's own sums were rounded differently, so the allowance for that counts twice.
        if is_within and problem.size(excess / (2 - self.tol / self._tolerances)) <= 1:
            return
        within = f" within ratio_bounds=({low:g}, {high:g})" if bounded else ""
        remedy = "Widen the bounds, merge" if bounded else "Merge"
        growth = problem.targets[: self.auxiliaries.n_constant].sum() / problem.weights.sum()
        if growth and not low < growth < high:
            within += f", which exclude the overall factor of {growth:.4g} on the input weights,"
        raise CalibrationError(
            f"Calibration did not meet its targets{within} after {solution.n_iter} "
            f"iterations. Worst gaps: {self.worst_gaps(problem.targets, gaps)}. "
            f"{remedy} sparse levels, check the targets' units, or raise max_iter."
        )
