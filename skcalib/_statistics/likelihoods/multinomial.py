"""The multinomial logit model, log(p_k / p_0) = z'b_k for the levels k = 1, ..., K − 1.

θ holds b_1, then b_2, and so on. A row's estimating function for b_k is z ([y = k] − p_k), and
its information for b_k and b_l is z z' p_k ([k = l] − p_l). Arrays are (K − 1) × rows.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.special import log_softmax

from skcalib._statistics.likelihoods.levels import LevelLikelihood
from skcalib._statistics.likelihoods.matrix import group_totals
from skcalib._statistics.likelihoods.newton import Information, Iterate
from skcalib._support.grouping import to_dense
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats


@record
class MultinomialLogit(LevelLikelihood):
    """The likelihood, with the first level as the reference."""

    @cached_property
    def restore(self) -> Floats:
        return np.asarray(np.kron(np.eye(len(self.levels) - 1), self.matrix.restore), dtype=float)

    @property
    def result_columns(self) -> Codes:
        return np.tile(np.arange(self.matrix.columns.width), len(self.levels) - 1)

    def at(
        self, weights: Floats, parameters: Floats, information: Information | None = None
    ) -> Iterate:
        return _Iterate(self, weights, parameters, information)

    def start(self, weights: Floats) -> Iterate:
        matrix, shares = self.matrix, self.shares(weights)
        parameters = np.zeros((len(shares) - 1, matrix.columns.width))
        if matrix.intercept is not None:
            parameters[:, matrix.places[matrix.intercept]] = np.log(shares[1:] / shares[0])
        return self.at(weights, parameters.ravel())


class _Iterate(Iterate):
    likelihood: MultinomialLogit

    def predictors(self, parameters: Floats) -> Floats:
        columns = self.likelihood.matrix.columns
        return np.array([columns.combine(b) for b in parameters.reshape(-1, columns.width)])

    def _logs(self) -> Floats:
        """Return the log probabilities of all K levels."""
        return np.asarray(log_softmax(np.vstack([np.zeros(len(self.weights)), self.eta]), axis=0))

    @cached_property
    def _probabilities(self) -> Floats:
        return np.exp(self._logs()[1:])

    @cached_property
    def _residuals(self) -> Floats:
        others = np.arange(1, len(self.likelihood.levels))[:, None]
        return np.asarray((self.likelihood.y == others) - self._probabilities)

    def _blocks(self) -> Iterator[tuple[slice, slice, Floats]]:
        """Yield the information's blocks on and above its diagonal: the places, and row weights."""
        width, probabilities = self.likelihood.matrix.columns.width, self._probabilities
        places = [slice(k * width, (k + 1) * width) for k in range(len(probabilities))]
        for j, k in combinations_with_replacement(range(len(places)), 2):
            other = 1 - probabilities[k] if j == k else -probabilities[k]
            yield places[j], places[k], self.weights * probabilities[j] * other

    @cached_property
    def gradient(self) -> Floats:
        columns = self.likelihood.matrix.columns
        return np.concatenate([columns.totals(self.weights * row) for row in self._residuals])

    @cached_property
    def information(self) -> Information:
        matrix = np.empty((len(self.parameters), len(self.parameters)))
        for down, across, weights in self._blocks():
            block = self.likelihood.matrix.columns.gram(weights)
            matrix[down, across] = matrix[across, down] = block
        return Information(matrix)

    @cached_property
    def deviance(self) -> float:
        y = self.likelihood.y
        return float(-2 * self.weights @ self._logs()[y, np.arange(len(y))])

    @cached_property
    def hat(self) -> Floats:
        hat = np.zeros(len(self.weights))
        for down, across, weights in self._blocks():
            block = self.information.inverse[down, across]
            middle = block if down == across else block + block.T
            hat += weights * self.likelihood.matrix.columns.forms(middle)
        return hat

    def row_derivatives(self, direction: Floats) -> Floats:
        return np.asarray((self._residuals * self.predictors(direction)).sum(axis=0))

    def row_information(self, direction: Floats) -> Floats:
        moves = self.predictors(direction)
        squares, means = ((self._probabilities * moves**power).sum(axis=0) for power in (2, 1))
        return np.asarray(self.weights * (squares - means**2))

    def group_products(self, direction: Floats, group: Codes, n_groups: int) -> Any:
        moves, columns = self.predictors(direction), self.likelihood.matrix.columns
        moves -= (self._probabilities * moves).sum(axis=0)
        moves *= self.weights * self._probabilities
        return np.hstack([to_dense(group_totals(columns, row, group, n_groups)) for row in moves])
