"""A user's own estimating equation Σ wᵢ uᵢ(θ) = 0, with numerical derivatives.

The user's function gives u as rows × parameters. Central differences give the Jacobian
J = Σ wᵢ ∂uᵢ/∂θ, equations × parameters, and row i's score is −J⁻¹uᵢ.
"""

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
from skcalib._support.grouping import indicators, sums
from skcalib._support.limits import check_model_size
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask, Names
from skcalib._weighting.chain import Chain

_START = "Try another start, and check that the equation has a root."
# MINPACK is told that an undefined equation is this far from zero, in units of its terms.
_FAR = 1e10
_MOST_NEWTON_STEPS = 20
# An equation is solved if it is within this share of the sum of its terms' sizes, or within what
# rounding the parameters by the second share would change it.
_TOLERANCE, _ROUNDING = 1e-11, 1e-15
# A derivative's step should move the function by this share of its size, give or take a factor
# of 10. The search changes it by at most _MOST_RESCALING at a time, and keeps it above
# _LEAST_STEP times the parameter.
_MOVE, _MOST_RESCALING, _LEAST_STEP, _MOST_TRIES = 1e-5, 1e4, 1e-13, 8
# A Jacobian with a larger condition number, after scaling, is singular.
_MOST_CONDITION = 1e9
# The derivatives of a smooth function change by less than _ROUGH if the steps shrink by _SHRINK.
_SHRINK, _ROUGH = 0.37, 1e-2
# A leverage this near 1 is 1, but for the error of the differences.
_LEVERAGE_ERROR = 1e-6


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

    See Also
    --------
    GLM : The usual regression models.
    CustomStatistic : A statistic that is a function of the weights.

    References
    ----------
    Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex
    surveys. *International Statistical Review*, 51, 279-292.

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
        gaps = [(column.title, np.isnan(column.floats())) for column in columns]
        outcomes = read_outcomes(sample, chain.measured, missing=options.missing, gaps=gaps)
        check_model_size(len(start), outcomes.domains.size)
        inside = outcomes.domains.inside(sample.n_rows)
        X = np.array([column.numbers(inside) for column in columns]).reshape(-1, sample.n_rows).T
        y = np.column_stack(list(outcomes.columns)) if outcomes.several else outcomes.columns[0]
        rows = outcomes.domains.rows()
        equations = [
            _UserEquation(self.function, X[r], y[r], start) if len(y[r]) else None for r in rows
        ]
        labels = list(given) if named else [f"theta_{j}" for j in given]
        model = Model(outcomes, labels, rows, equations, several=not is_number(self.start))
        return model.solved(chain.weights)


@record
class _UserEquation:
    """The user's function, with one domain's data."""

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
        self, weights: Floats, start: Any = None, fixed: Mapping[int, float] | None = None
    ) -> "_Root":
        """Search with MINPACK's hybrid method, then polish and check by Newton's steps."""
        theta = (self.start if start is None else start.values).copy()
        free = np.ones(len(theta), dtype=bool)
        for position, value in (fixed or {}).items():
            theta[position], free[position] = value, False
        first = self.rows(theta)
        if not np.isfinite(first).all():
            raise Unsolvable("function is NaN or infinite at start in some rows. " + _START)
        sizes = np.abs(weights) @ np.abs(first) + np.finfo(float).tiny

        def totals(values: Floats) -> Floats:
            theta[free] = values
            return np.asarray(np.nan_to_num(weights @ self.rows(theta) / sizes, nan=_FAR)[free])

        if free.any():
            theta[free] = scipy.optimize.root(totals, theta[free]).x
        for _ in range(_MOST_NEWTON_STEPS):
            root = _Root(self, weights, theta.copy())
            if root.is_root(free):
                root.check(is_thorough=start is None)
                return root
            theta[free] -= root.invert(free) @ (weights @ root.rows)[free]
        raise Unsolvable("The estimating equation did not converge. " + _START)


@record
class _Root:
    """The equation at one θ, which is the solution once `is_root` holds."""

    equation: _UserEquation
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
        rounding = _ROUNDING * np.abs(self._jacobian) @ np.abs(self.values)
        return bool((gaps <= _TOLERANCE * self._sizes + rounding)[free].all())

    def _slopes(self, column: int, step: float) -> Floats:
        """Return the rows' central differences in one parameter."""
        move = np.where(np.arange(len(self.values)) == column, step, 0.0)
        above, below = self.values + move, self.values - move
        change = self.equation.rows(above) - self.equation.rows(below)
        return change / float((above - below)[column])

    @cached_property
    def _steps(self) -> list[float]:
        """For each parameter, a step that moves the function by about `_MOVE` of its size."""
        steps = []
        for column, value in enumerate(self.values):
            step = _MOVE * (abs(value) or 1)
            for _ in range(_MOST_TRIES):
                moves = np.abs(self.weights) @ np.abs(self._slopes(column, step)) * step
                share = (
                    np.nan_to_num(moves / self._sizes, nan=1.0).max()
                    if self._sizes.all()
                    else _MOVE
                )
                if _MOVE / 10 < share < _MOVE * 10:
                    break
                step *= np.clip(_MOVE / share, 1 / _MOST_RESCALING, _MOST_RESCALING)
                step = max(step, _LEAST_STEP * abs(value))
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
        if not np.isfinite(scaled).all() or np.linalg.cond(scaled) > _MOST_CONDITION:
            raise Unsolvable(
                "The estimating equation did not converge to one root: its derivatives are "
                "singular, so a parameter is redundant or infinite, or function is not smooth. "
                + _START
            )
        return np.linalg.inv(jacobian)

    def check(self, *, is_thorough: bool) -> None:
        """Refuse derivatives that are singular, or that change with the step."""
        inverse = self._inverse
        change = inverse @ self._differences(_SHRINK) if is_thorough else np.eye(len(inverse))
        if not np.abs(change.diagonal() - 1).max() < _ROUGH:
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

    def information_parts(self, coefficients: Floats) -> Floats:
        """Return −a'J⁻¹ wᵢJᵢ J⁻¹a, which is a row's information if u is a likelihood's score."""
        left, right = coefficients @ self._inverse, self._inverse @ coefficients
        along = sum(self._slopes(j, h) @ left * right[j] for j, h in enumerate(self._steps))
        return -self.weights * along

    def leverages(self, coefficients: Floats, unit: Codes | None) -> Floats:
        """Take a row's part of the derivatives' trace, and a cluster's part along the result."""
        if unit is None:
            return self._hat.clip(0)
        parts = sums(unit, self.information_parts(coefficients), 0)
        return np.asarray(np.nan_to_num(parts / parts.sum()).clip(0)[unit])

    def lone_shares(self, unit: Codes | None, is_sampled: Mask) -> Floats:
        """Find each unit c without which J is singular: J⁻¹J_c has an eigenvalue of 1.

        A parameter that moves along such an eigenvector, measured in its steps, has a share of 1.
        """
        unit = np.arange(len(self.weights)) if unit is None else unit
        traces = sums(unit, np.where(is_sampled, self._hat, 0.0), 0)
        candidates, steps = np.flatnonzero(traces > 1 - _LEVERAGE_ERROR), np.array(self._steps)
        shares = np.zeros(len(steps))
        if not len(candidates):
            return shares
        adder = indicators(unit, len(traces), self.weights).T.tocsr()[candidates]
        jacobians = np.stack([adder @ self._slopes(j, h) for j, h in enumerate(steps)], axis=-1)
        for jacobian in jacobians:
            leverage = self._inverse @ jacobian * steps / steps[:, None]
            _, sizes, axes = np.linalg.svd(np.eye(len(steps)) - leverage)
            moves = np.abs(axes[sizes < _LEVERAGE_ERROR]).max(axis=0, initial=0)
            shares[moves > np.sqrt(_LEVERAGE_ERROR)] = 1
        return shares

    def refit(self, weights: Floats) -> Floats:
        return np.full((len(weights), len(self.values)), np.nan)
