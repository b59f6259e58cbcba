"""Newton's method for a weighted likelihood, and each row's influence on the solution.

The parameters θ solve Σ wᵢ uᵢ(θ) = 0, where uᵢ is the derivative of row i's log-likelihood. Each
step is H⁻¹ Σ wᵢ uᵢ, where H = Σ wᵢ Hᵢ is the information, parameters × parameters. The results are
R θ, for a square matrix R that undoes the centring of the columns. The derivative of a'Rθ by wᵢ is
uᵢ' H⁻¹ R'a, which is row i's score.

A model subclasses `Likelihood` for its data, and `Iterate` for its derivatives at one θ.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skcalib._statistics.likelihoods.matrix import ModelMatrix
from skcalib._statistics.model import Collinear, Unsolvable
from skcalib._support.grouping import compress, sums
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.symmetric import SymmetricSystem
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._weighting.tables import CellMatrix

# A step's size is its largest change in a linear predictor, over the largest of those.
_TOLERANCE = 1e-9
# Below this size, rounding would decide the search along a step that is bent by a constraint.
_SHORT_STEP = 1e-5
# A longer step on a log or logit scale may land where the likelihood is too flat to return from.
_LONGEST_STEP = 4.0
_MOST_STEPS, _MOST_HALVINGS = 200, 40
# After this many steps, ask whether the parameters are on their way to infinity.
_PATIENCE = 40
# Information that has fallen by this factor in some direction is rounding.
_COLLAPSE = 1e12
# Below this, a unit's leverage as a whole serves for every coefficient's.
_SLIGHT_LEVERAGE = 0.02


class Information(SymmetricSystem):
    """The matrix H, and solutions with it."""

    def __init__(self, array: Floats) -> None:
        self.array = array

    def matrix(self) -> Floats:
        return self.array.copy()

    @cached_property
    def inverse(self) -> Floats:
        """H⁻¹, with zeros for a parameter on which no row bears."""
        return self.solve(np.eye(len(self.array)))


@record
class Likelihood:
    """A model's data in one domain."""

    matrix: ModelMatrix
    #: The results' names.
    names: Sequence[str]

    #: Whether the linear predictor is on a scale without units, such as the log or the logit.
    is_unitless = True
    #: Whether the information is the same at every θ.
    is_quadratic = False

    @property
    def restore(self) -> Floats:
        """R, results × parameters."""
        raise NotImplementedError

    @property
    def result_columns(self) -> Codes:
        """The column of the user's matrix that each result belongs to."""
        raise NotImplementedError

    def at(
        self, weights: Floats, parameters: Floats, information: Information | None = None
    ) -> "Iterate":
        """Evaluate the likelihood. If `information` is given, it is not computed again."""
        raise NotImplementedError

    def check(self, weights: Floats) -> None:
        """Raise `Unsolvable` if the outcomes alone rule a solution out."""

    def start(self, weights: Floats) -> "Iterate":
        """Return the first iterate, in which every slope is zero."""
        raise NotImplementedError

    def solve(
        self, weights: Floats, start: Any = None, fixed: Mapping[int, float] | None = None
    ) -> "Iterate":
        """Maximise, from an earlier solution if any, with the results in `fixed` held there."""
        self.check(weights)
        iterate = self.start(weights) if start is None else self.at(weights, start.parameters)
        first = iterate.information
        rank = len(iterate.parameters)
        if first.rank < rank:  # An empty column is no fault: it leaves the others defined.
            rank = int(self.is_filled(weights).sum())
        if first.rank < rank:
            if collinearity := self.matrix.collinearity(weights):
                raise Collinear(collinearity)
            raise Unsolvable(iterate.explain_singularity())
        for number in range(_MOST_STEPS):
            step = iterate.step(fixed)
            size = iterate.step_size(step)
            # One step solves a quadratic, and the second mends its rounding.
            if size <= _TOLERANCE or (self.is_quadratic and number == 1):
                if not fixed and iterate.is_at_edge(first):
                    break
                return self.at(weights, iterate.parameters + step, iterate.information)
            if number >= _PATIENCE and iterate.is_diverging(step, first):
                break
            # A step that has yet to reach the fixed values must be taken whole.
            is_forced = fixed and (size < _SHORT_STEP or not (number or iterate.holds(fixed)))
            if is_forced or self.is_quadratic:
                moved = iterate.move(step)
            else:
                is_long = self.is_unitless and size > _LONGEST_STEP
                moved = iterate.search(step * _LONGEST_STEP / size if is_long else step)
            if moved is None:
                break
            iterate = moved
            if iterate.information.rank < rank:
                break
        raise Unsolvable(iterate.explain_failure())

    def is_filled(self, weights: Floats) -> Mask:
        """Mark the results on which some row with a weight bears."""
        return self.matrix.is_filled(weights)[self.result_columns]


class Iterate:
    """The likelihood and its derivatives at one θ. The last iterate is the solution."""

    def __init__(
        self,
        likelihood: Likelihood,
        weights: Floats,
        parameters: Floats,
        information: Information | None = None,
    ) -> None:
        self.likelihood, self.weights, self.parameters = likelihood, weights, parameters
        if information is not None:
            self.information = information

    # What each model defines.

    @cached_property
    def gradient(self) -> Floats:
        """Σ wᵢ uᵢ; not finite if θ is outside the model's range."""
        raise NotImplementedError

    @cached_property
    def information(self) -> Information:
        """Σ wᵢ Hᵢ."""
        raise NotImplementedError

    @cached_property
    def deviance(self) -> float:
        """-2 times the weighted log-likelihood, up to a constant."""
        raise NotImplementedError

    @cached_property
    def hat(self) -> Floats:
        """Each row's leverage as a whole, the trace of H⁻¹ wᵢHᵢ."""
        raise NotImplementedError

    def predictors(self, parameters: Floats) -> Floats:
        """Return the linear predictors without any offset, with the rows along the last axis."""
        raise NotImplementedError

    @cached_property
    def eta(self) -> Floats:
        """The linear predictors at θ."""
        return self.predictors(self.parameters)

    def row_derivatives(self, direction: Floats) -> Floats:
        """Return uᵢ' `direction` for every row."""
        raise NotImplementedError

    def row_information(self, direction: Floats) -> Floats:
        """Return `direction`' wᵢHᵢ `direction` for every row."""
        raise NotImplementedError

    def group_products(self, direction: Floats, group: Codes, n_groups: int) -> Any:
        """Return Σ wᵢ Hᵢ `direction` in each group, as groups × parameters, dense or sparse."""
        raise NotImplementedError

    # The steps.

    @cached_property
    def weighted_rows(self) -> Mask | slice:
        """The rows that have a weight. The others' predictors may stray."""
        return slice(None) if self.weights.all() else self.weights != 0

    def step(self, fixed: Mapping[int, float] | None) -> Floats:
        """Return Newton's step, bent so that the results in `fixed` end at their values."""
        step = self.information.solve(self.gradient)
        if not fixed:
            return step
        rows = self.likelihood.restore[list(fixed)]
        gaps = np.array(list(fixed.values())) - rows @ (self.parameters + step)
        constraints, upper = self.orthogonal(rows)
        directions = self.information.solve(constraints.T)
        multipliers = np.linalg.solve(constraints @ directions, np.linalg.solve(upper.T, gaps))
        return np.asarray(step + directions @ multipliers)

    def orthogonal(self, rows: Floats) -> tuple[Floats, Floats]:
        """Write combinations of θ as U'C, where C's are far from collinear; return C and U."""
        diagonal = self.information.array.diagonal()
        lengths = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        axes, upper = np.linalg.qr((rows / lengths).T)
        return axes.T * lengths, upper

    def holds(self, fixed: Mapping[int, float]) -> bool:
        """Say whether the results in `fixed` have their values already."""
        return bool((self.values[list(fixed)] == list(fixed.values())).all())

    @property
    def predictor_scale(self) -> float:
        """The size of the largest linear predictor; at least 1 on a scale without units."""
        least = 1.0 if self.likelihood.is_unitless else np.finfo(float).tiny
        return float(np.abs(self.eta[..., self.weighted_rows]).max(initial=least))

    def step_size(self, step: Floats) -> float:
        """Return the largest change in a linear predictor, over the largest of those."""
        change = np.abs(self.predictors(step)[..., self.weighted_rows]).max(initial=0)
        return float(change / self.predictor_scale)

    def move(self, step: Floats) -> "Iterate | None":
        """Take the whole step; None if it leaves the model's range."""
        information = self.information if self.likelihood.is_quadratic else None
        moved = self.likelihood.at(self.weights, self.parameters + step, information)
        return moved if np.isfinite(moved.gradient).all() else None

    def search(self, step: Floats) -> "Iterate | None":
        """Halve the step until it does not far overshoot the maximum along it."""
        for _ in range(_MOST_HALVINGS):
            moved = self.move(step)
            if moved is not None and step @ moved.gradient >= -0.5 * abs(step @ self.gradient):
                return moved
            step = step / 2
        return None

    # When there is no maximum.

    def is_at_edge(self, first: Information) -> bool:
        """Say whether the steps have stopped only because the likelihood has become flat."""
        return bool(np.vdot(self.information.inverse, first.array) > _COLLAPSE)

    def is_diverging(self, step: Floats, first: Information) -> bool:
        """Say whether the steps will never stop."""
        return self.is_at_edge(first)

    def largest_terms(self) -> str:
        """Name the coefficients that have grown most."""
        likelihood = self.likelihood
        scales = likelihood.matrix.scales()[likelihood.result_columns]
        sizes = np.abs(likelihood.restore @ self.parameters) * scales
        return listing(np.array(likelihood.names)[sizes >= 0.3 * sizes.max()])

    def explain_singularity(self) -> str:
        """Say why the information is singular from the start, though no terms are collinear."""
        return self.explain_failure()

    def explain_failure(self) -> str:
        """Say why the steps did not converge."""
        return (
            f"The likelihood has no maximum. There is separation: {self.largest_terms()} can rule "
            "a level of y out in some rows, so a coefficient is infinite. Merge levels, or drop "
            "the term."
        )

    # What a solution offers.

    @cached_property
    def values(self) -> Floats:
        """The results; NaN for one on which no row bears."""
        values = self.likelihood.restore @ self.parameters
        if self.information.rank < len(values):
            values[~self.likelihood.is_filled(self.weights)] = np.nan
        return values

    @property
    def score_information(self) -> Information:
        """The H in the rows' scores, which IRLS may not have used in its steps."""
        return self.information

    def naive_covariance(self, combinations: Floats) -> Floats:
        """Return A R H⁻¹ R'A', which would be the covariance if the weights were frequencies."""
        rows = combinations @ self.likelihood.restore
        return np.asarray(rows @ self.score_information.solve(rows.T))

    def scores(self, coefficients: Floats) -> Floats:
        """Return each row's derivative of `coefficients` @ `values` by its weight."""
        direction = self.score_information.solve(coefficients @ self.likelihood.restore)
        return self.row_derivatives(direction)

    def profiled(self, column: int) -> Floats:
        """Return the rows' estimating function for one result, net of the others'."""
        row = self.likelihood.restore[column]
        direction = self.information.solve(row)
        return self.row_derivatives(direction / (row @ direction))

    def leverages(self, coefficients: Floats, unit: Codes | None) -> Floats:
        """Return the leverage of each row's unit on `coefficients` @ `values`.

        For a unit with information H_c it is d'H_c H⁻¹ H_c d / d'H_c d, where d = H⁻¹R'a.
        """
        if unit is None:
            unit, leverage = np.arange(len(self.hat)), self.hat.copy()
        else:
            unit, distinct = compress(unit, int(unit.max()) + 1)
            leverage = sums(unit, self.hat, len(distinct))
        is_large = leverage > _SLIGHT_LEVERAGE
        if n_large := int(is_large.sum()):
            direction = self.information.solve(coefficients @ self.likelihood.restore)
            group = np.where(is_large, is_large.cumsum() - 1, n_large)[unit]
            products = CellMatrix(self.group_products(direction, group, n_large + 1)[:n_large])
            along = products.combine(direction)
            pulls = products.forms(self.information.inverse)
            leverage[is_large] = np.where(along > 0, np.minimum(pulls / along, 1), 0.0)
        return leverage[unit]

    def information_parts(self, coefficients: Floats) -> Floats:
        """Return each row's part of the information on `coefficients` @ `values`."""
        return self.row_information(self.information.solve(coefficients @ self.likelihood.restore))

    def refit(self, weights: Floats) -> Floats:
        """Return NaN for each replicate, which leaves it to `Likelihood.solve`."""
        return np.full((len(weights), len(self.parameters)), np.nan)

    def lone_shares(self, unit: Codes | None, is_sampled: Mask) -> Floats:
        """Return the share of each result that rests on single first-stage units."""
        shares = self.likelihood.matrix.lone_shares(self.weights, unit, is_sampled)
        return shares[self.likelihood.result_columns]
