"""Parameters that solve an estimating equation Σ wᵢ uᵢ(θ) = 0 in each domain.

A `Model` holds one `Equation` a domain, which sees that domain's rows only. Solving it gives a
`Solution`. Row i's score, the derivative of θ by wᵢ, is −(Σ w ∂u/∂θ)⁻¹ uᵢ (Binder, 1983).
"""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Any, Protocol, Self

import numpy as np

from skcalib._design.draw import Draw
from skcalib._statistics.base import Estimate, Statistic
from skcalib._statistics.labels import name_results
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib.exceptions import UndefinedResultWarning

# A result has no variance estimate if single first-stage units decide more than this share of it.
MOST_LONE_SHARE = 0.01


class Unsolvable(ValueError):
    """The equation has no one solution; the message says why."""


class Collinear(Unsolvable):
    """Some terms are collinear in a domain's rows."""


class Solution(Protocol):
    """The parameters, NaN where no row bears on one, and the rows' part in them."""

    @property
    def values(self) -> Floats: ...

    def scores(self, coefficients: Floats) -> Floats:
        """Return each row's derivative of `coefficients` @ `values` by its weight."""

    def profiled(self, column: int) -> Floats:
        """Return the rows' estimating function for one parameter, net of the others'."""

    def leverages(self, coefficients: Floats, unit: Codes | None) -> Floats:
        """Return the leverage of each row's first-stage unit on `coefficients` @ `values`."""

    def information_parts(self, coefficients: Floats) -> Floats:
        """Return each row's part of the information on `coefficients` @ `values`."""

    def lone_shares(self, unit: Codes | None, is_sampled: Mask) -> Floats:
        """Return the share of each parameter that single units decide, among the sampled rows."""

    def refit(self, weights: Floats) -> Floats:
        """Return the values for replicates × rows of weights; NaN where there is no quick way."""


class Equation(Protocol):
    """An estimating equation on one domain's rows."""

    def solve(
        self, weights: Floats, start: Any = None, fixed: Mapping[int, float] | None = None
    ) -> Solution:
        """Solve, from an earlier solution if any, with the parameters in `fixed` held there."""


@record
class Model(Statistic):
    """One equation for each domain; None for a domain without rows."""

    labels: list[Any] = field()
    rows: Sequence[Codes | slice]
    equations: Sequence[Equation | None]
    several: bool = field(default=True, kw_only=True)
    #: The full sample's weights and solutions, from which replicates start.
    weights: Floats | None = field(default=None, kw_only=True)
    solutions: Sequence[Solution | None] = field(default=(), kw_only=True)

    name = "parameter"
    label_name = "term"
    has_common_leverage = False

    @property
    def is_logarithmic(self) -> bool:
        """Whether exp(value) is a ratio of odds, rates or hazards."""
        return False

    @property
    def terms(self) -> dict[Any, list[int]]:
        """The columns of the results that each term stands for."""
        return {}

    @property
    def learned(self) -> str:
        """What the terms took from this sample. Results compare only if that is the same."""
        return ""

    @property
    def references(self) -> str:
        """The levels of each factor, reference first. Results pool only if those are the same."""
        return ""

    def attributes(self, values: Floats) -> dict[str, Any]:
        """Return the fitted attributes that the model gives its estimator."""
        return {}

    def solved(self, weights: Floats) -> Self:
        """Solve in the full sample. One domain's failure raises; among several it warns."""
        solutions: list[Solution | None] = []
        failed, errors = np.zeros((len(self.rows), 1), dtype=bool), []
        for level, (rows, equation) in enumerate(zip(self.rows, self.equations, strict=True)):
            try:
                solutions.append(None if equation is None else equation.solve(weights[rows]))
            except Unsolvable as error:
                solutions.append(None)
                failed[level] = True
                errors.append(error.with_traceback(None))
        if failed.all():
            raise ValueError(str(errors[0]))
        if failed.any():
            advice = (
                " All levels of by share one coding, so fit one that lacks a factor's first "
                "category with domain=."
            )
            warn(
                f"There is no solution for {name_results(self, failed)}, which are NaN. In the "
                f"first: {errors[0]}{advice if isinstance(errors[0], Collinear) else ''}",
                UndefinedResultWarning,
            )
        return replace(self, weights=weights, solutions=solutions)

    def at(self, weights: Floats) -> "ModelEstimate":
        solutions = self.solutions
        if weights is not self.weights:
            solutions = [self.solve(level, weights) for level in range(len(self.rows))]
        nothing = np.full(len(self.labels), np.nan)
        values = np.array([nothing if found is None else found.values for found in solutions])
        return ModelEstimate(self, weights, values, self.bases(weights), solutions)

    def solve(
        self, level: int, weights: Floats, fixed: Mapping[int, float] | None = None
    ) -> Solution | None:
        """Solve again in one domain; None if that fails."""
        equation, start = self.equations[level], self.solutions[level]
        if equation is None or start is None:
            return None
        try:
            return equation.solve(weights[self.rows[level]], start, fixed)
        except Unsolvable:
            return None

    def refit(self, weights: Floats) -> Floats:
        """Solve for replicates × rows of weights; return replicates × domains × parameters."""
        values = np.full((len(weights), len(self.rows), len(self.labels)), np.nan)
        for level, (rows, start) in enumerate(zip(self.rows, self.solutions, strict=True)):
            if start is None:
                continue
            values[:, level] = start.refit(weights[:, rows])
            for number in np.flatnonzero(np.isnan(values[:, level, 0])):
                if (solution := self.solve(level, weights[number])) is not None:
                    values[number, level] = solution.values
        return values

    def profile(self, estimate: Estimate, level: int, column: int, value: float) -> Floats | None:
        """Return the rows' estimating function for one result held at `value`, if it has one."""
        solution = self.solve(level, estimate.weights, {column: value})
        if solution is None:
            return None
        function = np.zeros(len(estimate.weights))
        function[self.rows[level]] = solution.profiled(column)
        return function


@record
class ModelEstimate(Estimate):
    """A model's values, with the solution in each domain that has one."""

    statistic: Model
    solutions: Sequence[Solution | None]

    def _solved(self) -> list[tuple[int, Codes | slice, Solution]]:
        pairs = enumerate(zip(self.statistic.rows, self.solutions, strict=True))
        return [(level, rows, found) for level, (rows, found) in pairs if found is not None]

    def scores(self, column: int) -> Floats:
        scores, coefficients = np.zeros(len(self.weights)), np.zeros(self.values.shape[1])
        coefficients[column] = 1
        for _, rows, solution in self._solved():
            scores[rows] = solution.scores(coefficients)
        return scores

    def leverages(self, table: Floats, unit: Codes | None, weights: Floats) -> Floats:
        leverage = np.zeros(len(weights))
        for level, rows, solution in self._solved():
            if table[level].any():
                units = None if unit is None else unit[rows]
                leverage[rows] = solution.leverages(table[level], units)
        return leverage

    def information_shares(self, table: Floats) -> Floats:
        """Return each row's share of its domain's information on Σ `table` × values."""
        shares = np.zeros(len(self.weights))
        for level, rows, solution in self._solved():
            parts = np.abs(solution.information_parts(table[level]))  # A weight may be negative.
            if not parts.any():
                parts = np.abs(self.weights[rows])
            shares[rows] = parts / (parts.sum() or 1)
        return shares

    def rests_on_one_unit(self, draw: Draw, sampled_strata: Mask) -> Mask:
        is_sampled, shares = sampled_strata[draw.row_stratum], np.zeros(self.values.shape)
        for level, rows, solution in self._solved():
            units = None if draw.unit is None else draw.unit[rows]
            shares[level] = solution.lone_shares(units, is_sampled[rows])
        return shares > MOST_LONE_SHARE
