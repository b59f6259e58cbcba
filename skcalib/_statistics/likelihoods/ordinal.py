"""The proportional-odds model, logit P(y ≤ k) = c_k − z'b − offset.

θ holds the slopes b, and then the K − 1 cut points c. A row at level k lies between the predictors
`lower` = c_{k−1} − z'b and `upper` = c_k − z'b, with c_0 = −∞ and c_K = ∞. With F the logistic
function, its probability F(upper) − F(lower) equals

    F(upper) F(−lower) (1 − exp(lower − upper)),

which loses no digits in the tails. Each of the three factors depends on one linear function of θ,
so the row's information is a sum of three matrices of rank 1.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from skcalib._statistics.likelihoods.levels import LevelLikelihood
from skcalib._statistics.likelihoods.matrix import group_totals
from skcalib._statistics.likelihoods.newton import Information, Iterate
from skcalib._support.grouping import sums, to_dense
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats
from skcalib._weighting.regressors import Regressors


@record
class ProportionalOdds(LevelLikelihood):
    """The likelihood. The cut points take the place of the matrix's intercept."""

    offset: Floats | float

    @cached_property
    def _slope_columns(self) -> tuple[Regressors, Floats]:
        return self.matrix.without_intercept()

    @property
    def columns(self) -> Regressors:
        """The working columns z."""
        return self._slope_columns[0]

    @cached_property
    def restore(self) -> Floats:
        restore, width = np.eye(len(self.names)), self.columns.width
        restore[:width, :width] = self._slope_columns[1][self.matrix.slopes]
        restore[width:, :width] = -self._slope_columns[1][self.matrix.intercept]
        return restore

    @property
    def result_columns(self) -> Codes:
        return np.append(self.matrix.slopes, np.full(len(self.levels) - 1, self.matrix.intercept))

    def at(
        self, weights: Floats, parameters: Floats, information: Information | None = None
    ) -> Iterate:
        return _Iterate(self, weights, parameters, information)

    def start(self, weights: Floats) -> Iterate:
        cuts = logit(self.shares(weights).cumsum()[:-1]) + np.mean(self.offset)
        return self.at(weights, np.append(np.zeros(self.columns.width), cuts))


class _Iterate(Iterate):
    likelihood: ProportionalOdds

    def predictors(self, parameters: Floats) -> Floats:
        """Return `lower` and `upper`, with 0 in place of an infinite cut point."""
        model, width = self.likelihood, self.likelihood.columns.width
        cuts = np.concatenate([[0], parameters[width:], [0]])
        eta = model.columns.combine(parameters[:width])
        return np.array([cuts[model.y] - eta, cuts[model.y + 1] - eta])

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats, Floats]:
        """Each row's `lower` and `upper`, and the gap between them, NaN unless it is positive."""
        model = self.likelihood
        lower = np.where(model.y == 0, -np.inf, self.eta[0] - model.offset)
        upper = np.where(model.y == len(model.levels) - 1, np.inf, self.eta[1] - model.offset)
        return lower, upper, np.where(upper > lower, upper - lower, np.nan)

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats, Floats]:
        """The derivatives of the three factors' logarithms, by `lower`, `upper` and the gap."""
        lower, upper, gap = self._bounds
        return -expit(lower), expit(-upper), 1 / np.expm1(gap)

    @cached_property
    def _curvatures(self) -> tuple[Floats, Floats, Floats]:
        """Their second derivatives, negated and weighted."""
        (lower, upper, _), (by_lower, by_upper, by_gap) = self._bounds, self._slopes
        return (
            self.weights * -by_lower * expit(-lower),
            self.weights * by_upper * expit(upper),
            self.weights * by_gap * (1 + by_gap),
        )

    def _cut_totals(self, lower: Floats, upper: Floats, group: Any, n_groups: int) -> Floats:
        """Add the rows' values to their lower and upper cut points, as groups × cut points."""
        model = self.likelihood
        width = len(model.levels) + 1
        keys = group * width + model.y
        totals = sums(keys, lower, n_groups * width) + sums(keys + 1, upper, n_groups * width)
        return totals.reshape(n_groups, width)[:, 1:-1]

    @cached_property
    def gradient(self) -> Floats:
        by_lower, by_upper, by_gap = (self.weights * slope for slope in self._slopes)
        cuts = self._cut_totals(by_lower - by_gap, by_upper + by_gap, 0, 1)
        return np.append(-self.likelihood.columns.totals(by_lower + by_upper), cuts)

    @cached_property
    def information(self) -> Information:
        model, (lower, upper, gap) = self.likelihood, self._curvatures
        n_levels, columns = len(model.levels), model.columns
        below, above = (
            to_dense(group_totals(columns, side, model.y, n_levels)) for side in (lower, upper)
        )
        mixed = -(below[1:] + above[:-1])
        neighbours = np.diag(sums(model.y, gap, n_levels)[1:-1], 1)
        cuts = np.diag(self._cut_totals(lower + gap, upper + gap, 0, 1)[0])
        cuts -= neighbours + neighbours.T
        return Information(np.block([[columns.gram(lower + upper), mixed.T], [mixed, cuts]]))

    @cached_property
    def deviance(self) -> float:
        lower, upper, gap = self._bounds
        logs = log_expit(upper) + log_expit(-lower) + np.log(-np.expm1(-gap))
        return float(-2 * self.weights @ logs)

    @cached_property
    def hat(self) -> Floats:
        model, inverse, (lower, upper, gap) = (
            self.likelihood,
            self.information.inverse,
            self._curvatures,
        )
        width, y = model.columns.width, model.y
        cuts, mixed = (
            np.pad(inverse[width:, width:], 1),
            np.pad(inverse[width:, :width], [(1,), (0,)]),
        )
        hat = (lower + upper) * model.columns.forms(inverse[:width, :width])
        hat += (lower + gap) * cuts[y, y] + (upper + gap) * cuts[y + 1, y + 1]
        hat -= 2 * gap * cuts[y, y + 1]
        for k, row in enumerate(mixed):
            sides = np.where(y == k, lower, 0.0) + np.where(y + 1 == k, upper, 0.0)
            hat -= 2 * sides * model.columns.combine(row)
        return hat

    def row_derivatives(self, direction: Floats) -> Floats:
        (lower, upper), (by_lower, by_upper, by_gap) = self.predictors(direction), self._slopes
        return np.asarray(by_lower * lower + by_upper * upper + by_gap * (upper - lower))

    def row_information(self, direction: Floats) -> Floats:
        (lower, upper), (by_lower, by_upper, by_gap) = self.predictors(direction), self._curvatures
        return np.asarray(by_lower * lower**2 + by_upper * upper**2 + by_gap * (upper - lower) ** 2)

    def group_products(self, direction: Floats, group: Codes, n_groups: int) -> Any:
        moves = self.predictors(direction)
        lower, upper = self._curvatures[0] * moves[0], self._curvatures[1] * moves[1]
        gap = self._curvatures[2] * (moves[1] - moves[0])
        slopes = group_totals(self.likelihood.columns, lower + upper, group, n_groups)
        cuts = self._cut_totals(lower - gap, upper + gap, group, n_groups)
        return np.hstack([-to_dense(slopes), cuts])
