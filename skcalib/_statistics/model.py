"""Parameters that solve an estimating equation Σ w u(θ) = 0 in each domain."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any, Protocol

import numpy as np

from skcalib._statistics.base import Estimate, Statistic
from skcalib._statistics.labels import name_results
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats
from skcalib.exceptions import UndefinedResultWarning


class Unsolvable(ValueError):
    """The equation has no one solution; the message says why."""


class Solution(Protocol):
    """The parameters, NaN where no row bears on one, and the rows' part in them."""

    @property
    def values(self) -> Floats: ...

    def scores(self, coefficients: Floats) -> Floats:
        """Return each row's derivative of `coefficients` @ `values` by its weight."""

    def profiled(self, column: int) -> Floats:
        """Return the rows' estimating function for one parameter, net of the others'."""

    def leverages(self, coefficients: Floats, unit: Codes | None) -> Floats:
        """Return the pull of each row's first-stage unit on `coefficients` @ `values`."""


class Equation(Protocol):
    """An estimating equation on one domain's rows."""

    def solve(
        self, weights: Floats, start: Any = None, fixed: tuple[int, float] | None = None
    ) -> Solution:
        """Solve, from an earlier solution if any, with one parameter `fixed` if asked."""


@record
class Model(Statistic):
    """One equation for each domain; None for a domain that has no solution."""

    labels: list[Any] = field()
    rows: Sequence[Codes | slice]
    equations: Sequence[Equation | None]
    several: bool = field(default=True, kw_only=True)
    #: The full sample's weights and solutions, from which replicates start.
    weights: Floats | None = field(default=None, kw_only=True)
    solutions: Sequence[Solution | None] = field(default=(), kw_only=True)

    name = "parameter"
    label_name = "term"
    has_p_values = True
    is_profiled = True
    has_common_leverage = False

    def solved(self, weights: Floats) -> "Model":
        """Solve in the full sample. One domain's failure raises; among several it warns."""
        solutions: list[Solution | None] = []
        failed, reason = np.zeros((len(self.rows), 1), dtype=bool), ""
        for level, (rows, equation) in enumerate(zip(self.rows, self.equations, strict=True)):
            try:
                solutions.append(None if equation is None else equation.solve(weights[rows]))
            except Unsolvable as error:
                solutions.append(None)
                failed[level], reason = True, reason or str(error)
        if failed.all():
            raise ValueError(reason)
        if failed.any():
            warn(
                f"There is no solution for {name_results(self, failed)}, which are NaN. In the "
                f"first: {reason} All levels share one coding, so fit one that lacks a factor's "
                "first category with domain=.",
                UndefinedResultWarning,
            )
        return replace(self, weights=weights, solutions=solutions)

    def at(self, weights: Floats) -> Estimate:
        solutions = self.solutions
        if weights is not self.weights:
            solutions = [self.solve(level, weights) for level in range(len(self.rows))]
        nothing = np.full(len(self.labels), np.nan)
        values = np.array([nothing if s is None else s.values for s in solutions])
        return _Solved(self, weights, values, self.bases(weights), solutions)

    def solve(
        self, level: int, weights: Floats, fixed: tuple[int, float] | None = None
    ) -> Solution | None:
        """Solve again in one domain; None if that fails."""
        equation, start = self.equations[level], self.solutions[level]
        if equation is None or start is None:
            return None
        try:
            return equation.solve(weights[self.rows[level]], start, fixed)
        except Unsolvable:
            return None

    def profile(self, estimate: Estimate, level: int, column: int, value: float) -> Floats | None:
        solution = self.solve(level, estimate.weights, (column, value))
        if solution is None:
            return None
        function = np.zeros(len(estimate.weights))
        function[self.rows[level]] = solution.profiled(column)
        return function


@record
class _Solved(Estimate):
    statistic: Model
    solutions: Sequence[Solution | None]

    def scores(self, column: int) -> Floats:
        scores, only = np.zeros(len(self.weights)), np.arange(self.values.shape[1]) == column
        for rows, solution in zip(self.statistic.rows, self.solutions, strict=True):
            if solution is not None:
                scores[rows] = solution.scores(only.astype(float))
        return scores

    def leverages(self, table: Floats, unit: Codes | None, weights: Floats) -> Floats:
        leverage = np.zeros(len(weights))
        for rows, solution, own in zip(self.statistic.rows, self.solutions, table, strict=True):
            if solution is not None and own.any():
                leverage[rows] = solution.leverages(own, None if unit is None else unit[rows])
        return leverage
