"""A user's own estimating equation, with numerical derivatives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from skcalib._inputs.options import as_list, check_number, is_number
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.model import Model, Unsolvable
from skcalib._statistics.outcomes import read_outcomes
from skcalib._support.grouping import sums
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Names
from skcalib._weighting.chain import Chain

_START = "Try another start, and check that the equation has a root."


@dataclass(eq=False, repr=False)
class EstimatingEquation(Specification):
    """The θ at which the weighted sum of a function is zero, to pass as ``statistic``.

    Parameters
    ----------
    function : callable
        ``function(theta, X, y)`` returns rows × parameters, and is smooth in `theta`. `X` holds
        the covariates as a 2-D array; `y` is 1-D, or 2-D if it is a list of columns. It sees
        the rows of one domain at a time.
    start : float, list of float or mapping
        Where the search begins. A mapping's keys name the parameters. With one number,
        the results are floats.
    covariates : column name or list of them, optional
        The numeric columns of `X`. No intercept is added.

    Examples
    --------
    >>> import numpy as np
    >>> import skcalib as sk
    >>> geometric = sk.EstimatingEquation(lambda theta, X, y: np.log(y / theta), start=1.0)
    >>> round(sk.WaldInterval(statistic=geometric).fit(None, [1, 10, 100]).estimate_, 6)
    10.0
    """

    function: Callable[[Floats, Floats, Floats], ArrayLike]
    start: ArrayLike | Mapping[Any, float]
    covariates: Names | None = None

    def _kind(self) -> Kind:
        if not callable(self.function):
            raise ValueError(f"function must be callable; got {self.function!r}.")
        return Kind("parameter", self._bind, split=None)

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> Statistic:
        named = isinstance(self.start, Mapping | pd.Series)
        given: dict[Any, Any] = dict(self.start if named else enumerate(as_list(self.start)))  # type: ignore[arg-type]
        start = np.array([check_number("start", value) for value in given.values()])
        if not len(start):
            raise ValueError("start must hold a number for each parameter.")
        columns = [sample.table.column(name, "covariates") for name in as_list(self.covariates)]
        X = np.array([column.numbers() for column in columns]).reshape(-1, sample.n_rows).T
        gaps = [(column.title, np.isnan(x)) for column, x in zip(columns, X.T, strict=True)]
        outcomes = read_outcomes(sample, chain.measured, missing=options.missing, gaps=gaps)
        y = np.column_stack(list(outcomes.columns)) if outcomes.several else outcomes.columns[0]
        rows = outcomes.domains.rows()
        equations = [_Own(self.function, X[r], y[r], start) if len(y[r]) else None for r in rows]
        labels = list(given) if named else [f"theta_{j}" for j in given]
        model = Model(outcomes, labels, rows, equations, several=not is_number(self.start))
        return model.solved(chain.weights)


@record
class _Own:
    function: Callable[[Floats, Floats, Floats], ArrayLike]
    X: Floats
    y: Floats
    start: Floats

    def rows(self, theta: Floats) -> Floats:
        """Evaluate the function."""
        found = np.asarray(self.function(theta.copy(), self.X, self.y), dtype=float)
        shape = (len(self.y), len(theta))
        if found.shape != shape and (found.shape, 1) != (shape[:1], shape[1]):
            raise ValueError(
                f"function must return rows × parameters, here shape {shape}; got {found.shape}."
            )
        return found.reshape(shape)

    def solve(
        self, weights: Floats, start: Any = None, fixed: tuple[int, float] | None = None
    ) -> "_Root":
        """Search with MINPACK's hybrid method, then polish and check by Newton's steps."""
        theta = (self.start if start is None else start.values).copy()
        free = np.ones(len(theta), dtype=bool)
        if fixed is not None:
            theta[fixed[0]], free[fixed[0]] = fixed[1], False
        first = self.rows(theta)
        if not np.isfinite(first).all():
            raise Unsolvable("function is NaN or infinite at start in some rows. " + _START)
        sizes = np.abs(weights) @ np.abs(first) + 1e-300

        def totals(values: Floats) -> Floats:
            theta[free] = values
            return np.asarray(np.nan_to_num(weights @ self.rows(theta) / sizes, nan=1e10)[free])

        if free.any():
            theta[free] = scipy.optimize.root(totals, theta[free]).x
        for _ in range(20):
            root = _Root(self, weights, theta.copy())
            if root.is_root(free):
                root.check(is_thorough=start is None)
                return root
            theta[free] -= root.invert(free) @ (weights @ root.rows)[free]
        raise Unsolvable("The estimating equation did not converge. " + _START)


@record
class _Root:
    equation: _Own
    weights: Floats
    values: Floats

    @cached_property
    def rows(self) -> Floats:
        return self.equation.rows(self.values)

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(np.abs(self.weights) @ np.abs(self.rows))

    def is_root(self, free: Any) -> bool:
        gaps = np.abs(self.weights @ self.rows)
        rounding = 1e-15 * np.abs(self._jacobian) @ np.abs(self.values)
        return bool((gaps <= 1e-11 * self._sizes + rounding)[free].all())

    def _slopes(self, column: int, step: float) -> Floats:
        """Return the rows' central differences in one parameter."""
        move = step * (np.arange(len(self.values)) == column)
        above, below = self.values + move, self.values - move
        change = self.equation.rows(above) - self.equation.rows(below)
        return change / float((above - below)[column])

    @cached_property
    def _steps(self) -> list[float]:
        """For each parameter, a step that moves the function by about 10⁻⁵ of its size."""
        steps = []
        for column, value in enumerate(self.values):
            step = 1e-5 * (abs(value) or 1)
            for _ in range(8):
                moves = np.abs(self.weights) @ np.abs(self._slopes(column, step)) * step
                share = (
                    np.nan_to_num(moves / self._sizes, nan=1.0).max() if self._sizes.all() else 1e-5
                )
                if 1e-6 < share < 1e-4:
                    break
                step = max(step * np.clip(1e-5 / share, 1e-4, 1e4), 1e-13 * abs(value))
            steps.append(step)
        return steps

    def _differences(self, stretch: float) -> Floats:
        steps = enumerate(self._steps)
        return np.column_stack([self.weights @ self._slopes(j, stretch * h) for j, h in steps])

    @cached_property
    def _jacobian(self) -> Floats:
        return self._differences(1.0)

    def invert(self, free: Any) -> Floats:
        """Invert the derivatives of the `free` equations by the free parameters."""
        jacobian = self._jacobian[free][:, free]
        scaled = jacobian / np.abs(jacobian).max(axis=0)
        scaled /= np.abs(scaled).max(axis=1, keepdims=True)
        if not np.isfinite(scaled).all() or np.linalg.cond(scaled) > 1e9:
            raise Unsolvable(
                "The estimating equation did not converge to one root: its derivatives are "
                "singular, so a parameter is redundant or infinite, or function is not smooth. "
                + _START
            )
        return np.linalg.inv(jacobian)

    def check(self, *, is_thorough: bool) -> None:
        """Refuse derivatives that are singular, or that change with the step."""
        inverse = self._inverse
        change = inverse @ self._differences(0.37) if is_thorough else np.eye(len(inverse))
        if not np.abs(change.diagonal() - 1).max() < 1e-2:
            raise Unsolvable(
                "function is not smooth in theta at the root, so it has no derivative there. For "
                "a quantile, use statistic='quantile'."
            )

    @cached_property
    def _inverse(self) -> Floats:
        return self.invert(slice(None))

    def scores(self, coefficients: Floats) -> Floats:
        return np.asarray(self.rows @ -(coefficients @ self._inverse))

    def profiled(self, column: int) -> Floats:
        return np.asarray(self.rows @ (self._inverse[column] / self._inverse[column, column]))

    @cached_property
    def _hat(self) -> Floats:
        steps = enumerate(self._steps)
        return self.weights * sum(self._slopes(j, h) @ self._inverse[j] for j, h in steps)

    def leverages(self, coefficients: Floats, unit: Codes | None) -> Floats:
        """Take a row's part of the derivatives' trace, and a cluster's part along the result."""
        if unit is None:
            return self._hat.clip(0)
        left, right = coefficients @ self._inverse, self._inverse @ coefficients
        along = sum(self._slopes(j, h) @ left * right[j] for j, h in enumerate(self._steps))
        parts = sums(unit, self.weights * along, 0)
        return np.asarray(np.nan_to_num(parts / parts.sum()).clip(0)[unit])
