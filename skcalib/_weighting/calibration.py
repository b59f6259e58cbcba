"""Calibrate one set of input weights, and check the result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcalib._support.grouping import greatest, least
from skcalib._support.typing import Floats
from skcalib._weighting.auxiliaries import Auxiliaries
from skcalib._weighting.chain import Adjustment, Projection, Weighter, Weights
from skcalib._weighting.regressors import NormalEquations, Regressors
from skcalib._weighting.solver import Distance, DualSolution, Problem
from skcalib.exceptions import CalibrationError

_EPSILON = float(np.finfo(float).eps)


@dataclass(eq=False)
class Calibration(Weighter):
    """The regressors, its targets and a distance."""

    auxiliaries: Auxiliaries
    regressors: Regressors
    targets: Floats
    distance: Distance
    tol: float
    max_iter: int
    ridge: float = 0.0
    #: None, or the sum of weights for which `targets` were worked out: they then grow with the sum
    #: of the input weights.
    relative_to: float | None = None
    #: Whether the targets are the first phase's estimates.
    from_first_phase: bool = False

    def __post_init__(self) -> None:
        estimated = self.relative_to is not None or self.from_first_phase
        self.sets_scale = self.auxiliaries.n_constant > 0 and not estimated
        # No solver can beat the rounding in a sum over the rows, or in a target.
        auxiliaries, n_rows = self.auxiliaries, self.regressors.numeric.shape[1]
        self._tolerances = np.full(len(self.targets), self.tol + n_rows * _EPSILON)
        if auxiliaries.quantities:
            offsets = np.abs(auxiliaries.centres) / auxiliaries.spreads
            self._tolerances[auxiliaries.n_counts :] += 8 * _EPSILON * offsets

    def adjust(self, weights: Weights, start: Adjustment | None) -> Adjustment:
        """Solve for the factors, and recheck the weights that they give."""
        entering = weights.values
        if start is None and least(entering) < 0:
            raise ValueError(
                "The weights that enter this calibration include negative ones. Give "
                "the step before it ratio_bounds, or use RakingCalibrator there."
            )
        targets = self.targets
        if self.relative_to is not None:
            targets = targets * (entering.sum() / self.relative_to)
        cells, cell_weights = self.regressors.collapse(entering)
        problem = self._problem(cells, cell_weights, targets)
        equations = NormalEquations(cells, cell_weights, problem.penalty)
        if start is None:
            solution = self._solve_afresh(problem, equations)
        else:
            solution = problem.solve(*_warm_start(start), self.max_iter)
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
        if self.relative_to is not None:
            # The sum of weights is an estimate, so its variance is given back.
            ones = Regressors.of_constant(len(entering))
            mean = NormalEquations(ones, calibrated)
            projections.append(Projection(ones, -1.0, ones, calibrated, mean))
        details = {"problem": problem, "solution": solution}
        return Adjustment(calibrated, factors, tuple(projections), details)

    def benchmarks(self, adjustment: Adjustment) -> list[tuple[str, float]]:
        totals = self.auxiliaries.original_totals(adjustment.details["problem"].targets)
        return list(zip(self.auxiliaries.names, totals.tolist(), strict=True))

    @property
    def target_columns(self) -> list[Any]:
        """The margins' columns, crossed or not, and the numeric ones."""
        keys = [key if isinstance(key, tuple) else (key,) for key, _ in self.auxiliaries.margins]
        return [name for key in keys for name in key] + self.auxiliaries.quantities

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
            if misses[j] >= 1e-3 * misses.max()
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
            penalty[: int(self.auxiliaries.has_constant)] = 0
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


def _warm_start(full: Adjustment) -> tuple[Floats, NormalEquations]:
    """Return the full sample's multipliers and its Hessian there; the solver's may be stale."""
    details, multipliers = full.details, full.details["solution"].multipliers
    if "hessian" not in details:
        details["hessian"] = details["problem"].hessian(multipliers)
    return multipliers, details["hessian"]
