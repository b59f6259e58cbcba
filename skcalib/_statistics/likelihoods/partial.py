"""Cox's weighted partial likelihood, with Binder's (1992) scores.

Row i has the risk rᵢ = exp(zᵢ'θ), and δᵢ = 1 if it ends in an event. Term t of the likelihood has
the weight m_t, and counts row i with the factor Y_ti; `risk_sets` defines both. Then

    S_t = Σᵢ Y_ti wᵢ rᵢ,    z̄_t = Σᵢ Y_ti wᵢ rᵢ zᵢ / S_t,    h_t = m_t / S_t,
    log L = Σᵢ wᵢ δᵢ zᵢ'θ − Σ_t m_t log S_t.

The derivative of the gradient by wᵢ is the row's score residual,

    uᵢ = δᵢ (zᵢ − z̄ at its event) − rᵢ Σ_t Y_ti h_t (zᵢ − z̄_t),

and the row's information is Hᵢ = rᵢ Σ_t Y_ti h_t (zᵢ − z̄_t)(zᵢ − z̄_t)'. Z is held dense, as rows ×
parameters, and z̄ as terms × parameters.
"""

from functools import cached_property
from typing import Any

import numpy as np

from skcalib._statistics.likelihoods.newton import Information, Iterate, Likelihood
from skcalib._statistics.likelihoods.risk_sets import RiskMatrix
from skcalib._statistics.model import Unsolvable
from skcalib._support.grouping import indicators, to_dense
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._weighting.tables import CellMatrix

# A column is constant within the risk sets if less than this share of its squares is left.
_CONSTANT = 1e-11
# A row without a weight may have a risk far above the others'; its log is held to this.
_MOST_LOG_RISK = 100


@record
class PartialLikelihood(Likelihood):
    """The likelihood. The baseline hazard takes the place of the matrix's intercept."""

    event: Mask
    risk_sets: RiskMatrix

    @cached_property
    def _slope_columns(self) -> tuple[Floats, Floats]:
        columns, restore = self.matrix.without_intercept()
        tabled = [to_dense(columns.table.matrix)] if isinstance(columns.table, CellMatrix) else []
        dense = np.ascontiguousarray(np.hstack([*tabled, columns.numeric.T]))
        return dense, restore[self.matrix.slopes]

    @property
    def columns(self) -> Floats:
        """Z."""
        return self._slope_columns[0]

    @property
    def restore(self) -> Floats:
        return self._slope_columns[1]

    @property
    def result_columns(self) -> Codes:
        return self.matrix.slopes

    def at(
        self, weights: Floats, parameters: Floats, information: Information | None = None
    ) -> Iterate:
        return _Iterate(self, weights, parameters, information)

    def check(self, weights: Floats) -> None:
        if not weights[self.event].any():
            raise Unsolvable(
                f"There are no events with a weight in the model's {len(weights):,} rows: every "
                "time is censored. The event column must be true or 1 where the event happened."
            )

    def start(self, weights: Floats) -> Iterate:
        return self.at(weights, np.zeros(len(self.names)))


class _Iterate(Iterate):
    likelihood: PartialLikelihood

    def predictors(self, parameters: Floats) -> Floats:
        return np.asarray(self.likelihood.columns @ parameters)

    @cached_property
    def _log_risks(self) -> Floats:
        """Each row's log r, less a constant that keeps r from overflowing."""
        top = float(self.eta[self.weighted_rows].max())
        return np.minimum(self.eta - top, _MOST_LOG_RISK)

    @cached_property
    def _risks(self) -> Floats:
        return np.exp(self._log_risks)

    @cached_property
    def _terms(self) -> tuple[Floats, Floats]:
        """Each term's m and S. A replicate may empty a risk set, whose m is then 0."""
        sets = self.likelihood.risk_sets
        weights, totals = sets.term_weights(self.weights), sets.totals(self.weights * self._risks)
        return weights, np.where((weights == 0) & (totals <= 0), 1.0, totals)

    @cached_property
    def _hazards(self) -> Floats:
        return self._terms[0] / self._terms[1]

    @cached_property
    def _expected(self) -> Floats:
        """Each row's expected number of events, r Σ Y h."""
        return self._risks * self.likelihood.risk_sets.accumulate(self._hazards)

    @cached_property
    def _means(self) -> Floats:
        """z̄."""
        model = self.likelihood
        totals = model.risk_sets.totals((self.weights * self._risks)[:, None] * model.columns)
        return totals / self._terms[1][:, None]

    def _exposure(self, values: Floats) -> Floats:
        """Return r Σ Y h × `values` for each row, from terms or terms × columns."""
        totals = self.likelihood.risk_sets.accumulate((self._hazards * values.T).T)
        return (self._risks * totals.T).T

    @cached_property
    def gradient(self) -> Floats:
        model = self.likelihood
        return np.asarray((self.weights * (model.event - self._expected)) @ model.columns)

    @cached_property
    def information(self) -> Information:
        columns, means = self.likelihood.columns, self._means
        squares = (columns.T * (self.weights * self._expected)) @ columns
        matrix = squares - (means.T * self._terms[0]) @ means
        is_constant = matrix.diagonal() <= _CONSTANT * squares.diagonal()
        matrix[is_constant] = matrix[:, is_constant] = 0
        return Information(matrix)

    @cached_property
    def deviance(self) -> float:
        event, (weights, totals) = self.likelihood.event, self._terms
        events = self.weights[event] @ self._log_risks[event]
        # Counting the risk sets in mean weights keeps the weights' scale out of the logarithm.
        mean_weight = self.weights.sum() / np.count_nonzero(self.weights)
        return float(2 * (weights @ np.log(np.abs(totals / mean_weight)) - events))

    @cached_property
    def hat(self) -> Floats:
        columns, means, inverse = self.likelihood.columns, self._means, self.information.inverse
        hat = self._expected * CellMatrix(columns).forms(inverse)
        hat -= 2 * np.einsum("ij,ij->i", columns @ inverse, self._exposure(means))
        return np.asarray(self.weights * (hat + self._exposure(CellMatrix(means).forms(inverse))))

    def row_derivatives(self, direction: Floats) -> Floats:
        model, moves, mean_moves = (
            self.likelihood,
            self.predictors(direction),
            self._means @ direction,
        )
        residuals = (model.event - self._expected) * moves + self._exposure(mean_moves)
        return np.asarray(residuals - model.risk_sets.event_means(mean_moves))

    def row_information(self, direction: Floats) -> Floats:
        moves, mean_moves = self.predictors(direction), self._means @ direction
        squares = moves * (self._expected * moves - 2 * self._exposure(mean_moves))
        return np.asarray(self.weights * (squares + self._exposure(mean_moves**2)))

    def group_products(self, direction: Floats, group: Codes, n_groups: int) -> Any:
        moves, mean_moves = self.predictors(direction), self._means @ direction

        def add(values: Floats, rows: Floats) -> Any:
            return indicators(group, n_groups, self.weights * values).T @ rows

        products = add(self._expected * moves - self._exposure(mean_moves), self.likelihood.columns)
        products -= add(moves, self._exposure(self._means))
        return products + add(np.ones(1), self._exposure(self._means * mean_moves[:, None]))

    def explain_singularity(self) -> str:
        model, matrix = self.likelihood, self.information.array
        null = np.eye(len(matrix)) - self.information.solve(matrix)
        scales = model.matrix.scales()[model.result_columns]
        parts = np.abs(model.restore @ null[:, np.abs(null.diagonal()) > 0.5]).max(axis=1) * scales
        names = np.array(model.names)[(parts >= 1e-6 * parts.max()) & model.is_filled(self.weights)]
        return (
            f"The terms {listing(names)} are constant, or collinear, among the rows at risk of "
            "each event, as a column that makes the baseline strata is. Drop a term."
        )

    def explain_failure(self) -> str:
        return (
            f"The partial likelihood has no maximum. There is separation: {self.largest_terms()} "
            "can order the events perfectly, as a level without events does, so a coefficient is "
            "infinite. Merge levels, or drop the term."
        )
