"""A generalised linear model, fitted by iteratively reweighted least squares (IRLS).

Row i has the linear predictor η = z'θ + offset, the mean μ(η) and the variance V(μ). With
f = μ′/V, its estimating function is z (y − μ) f. IRLS is Newton's method with the *expected*
information z z' μ′ f. The *observed* information, the estimating function's true derivative, is
z z' (μ′ f − (y − μ) f′). The two are equal for a canonical link, whose f is constant.
"""

from functools import cached_property
from typing import Any

import numpy as np

from skcalib._statistics.likelihoods.families import Family, Link, is_held
from skcalib._statistics.likelihoods.matrix import group_totals
from skcalib._statistics.likelihoods.newton import Information, Iterate, Likelihood
from skcalib._statistics.likelihoods.replicates import refit_together
from skcalib._statistics.model import Unsolvable
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._weighting.regressors import NormalEquations

# Residuals this much smaller than y are rounding: the fit is exact.
_EXACT_FIT = 1e-13
# A mean of y this near a bound of the family's range is at it.
_AT_BOUND = 1e-14
# A fitted mean this near a bound has reached it.
_NEAR_BOUND = 1e-8
# A row is at rest if a step moves it by less than this share of the row that moves most.
_AT_REST = 1e-3


@record
class IRLS(Likelihood):
    """The quasi-likelihood of a family and a link."""

    family: Family
    link: Link
    y: Floats
    offset: Floats | float
    #: Whether the rows' scores take the observed information. The steps never do.
    observed_information: bool

    @property
    def is_unitless(self) -> bool:  # type: ignore[override]
        return self.link.is_unitless

    @property
    def is_quadratic(self) -> bool:  # type: ignore[override]
        return self.link.name == "identity" and not self.family.power

    @property
    def is_canonical(self) -> bool:
        """Whether f is constant."""
        return self.link.name == self.family.links[0]

    @property
    def can_reach_bound(self) -> bool:
        """Whether finite coefficients can put a mean at the edge of the family's range."""
        is_open = self.link.is_unitless and (self.family.most > 1 or self.link.name != "log")
        return self.family.power == 1 and not is_open

    @property
    def restore(self) -> Floats:
        return self.matrix.restore

    @property
    def result_columns(self) -> Codes:
        return np.arange(len(self.names))

    def at(
        self, weights: Floats, parameters: Floats, information: Information | None = None
    ) -> Iterate:
        return _Iterate(self, weights, parameters, information)

    def residuals(self, predictors: Floats, rows: slice) -> Floats:
        """Return (y − μ) f for some rows, whose z'θ are along the last axis of `predictors`."""
        offset = self.offset[rows] if isinstance(self.offset, np.ndarray) else self.offset
        mean, slope = self.link.invert(predictors + offset)
        if self.is_canonical and self.is_unitless:  # Then f is 1.
            return self.y[rows] - mean
        return (self.y[rows] - mean) * slope / self.family.variance(mean)

    def start(self, weights: Floats) -> Iterate:
        """Start from the same mean in every row."""
        family, matrix = self.family, self.matrix
        parameters = np.zeros(matrix.columns.width)
        if self.is_quadratic:
            return self.at(weights, parameters)
        if not weights.any():
            raise Unsolvable("Every row of the model has a weight of 0.")
        mean = weights @ self.y / weights.sum()
        if family.power and not family.least + _AT_BOUND < mean < family.most - _AT_BOUND:
            raise Unsolvable(
                f"y is {mean:g} in every row of the model: complete separation, so the "
                "coefficients are infinite."
            )
        level = self.link.of(mean) - np.mean(self.offset)
        if matrix.intercept is None:
            totals = matrix.columns.totals(weights) * level
            parameters = NormalEquations(matrix.columns, weights).solve(totals)
        else:
            parameters[matrix.places[matrix.intercept]] = level
        iterate = self.at(weights, parameters)
        if not np.isfinite(iterate.gradient).all():
            raise Unsolvable(
                f"The fit did not converge: the {self.link.name} link gives no means in the "
                f"{family.name} family's range to start from. Try another link."
            )
        return iterate


class _Iterate(Iterate):
    likelihood: IRLS

    def predictors(self, parameters: Floats) -> Floats:
        return self.likelihood.matrix.columns.combine(parameters)

    @cached_property
    def eta(self) -> Floats:
        return self.predictors(self.parameters) + self.likelihood.offset

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """Each row's μ, its residual (y − μ) f, and its expected information μ′ f."""
        model = self.likelihood
        mean, slope = model.link.invert(self.eta)
        factor = slope / model.family.variance(mean)
        if not np.isfinite(factor).all():  # A row that a replicate leaves out may stray.
            factor = np.where(self.weights == 0, 0.0, factor)
        return mean, (model.y - mean) * factor, slope * factor

    @cached_property
    def gradient(self) -> Floats:
        return self.likelihood.matrix.columns.totals(self.weights * self._rows[1])

    @cached_property
    def information(self) -> Information:
        return Information(self.likelihood.matrix.columns.gram(self.weights * self._rows[2]))

    @cached_property
    def _observed_information(self) -> Information:
        model, (_, residuals, expected) = self.likelihood, self._rows
        mean, slope = model.link.invert(self.eta)
        bend = model.link.bend(self.eta) - slope * model.family.growth(mean)  # It is f′/f.
        bend = np.where(is_held(mean), 0.0, bend)
        observed = np.where(self.weights == 0, 0.0, self.weights * (expected - residuals * bend))
        information = Information(model.matrix.columns.gram(observed))
        if information.rank < self.information.rank:
            raise ValueError(
                f"The {model.family.name} model with the {model.link.name} link has no strict "
                "maximum in this sample, so it has no standard errors. Try another link."
            )
        return information

    @cached_property
    def deviance(self) -> float:
        model, rows = self.likelihood, self.weighted_rows
        return float(self.weights[rows] @ model.family.deviance(model.y[rows], self._rows[0][rows]))

    @cached_property
    def hat(self) -> Floats:
        forms = self.likelihood.matrix.columns.forms(self.information.inverse)
        return self.weights * self._rows[2] * forms

    @property
    def score_information(self) -> Information:
        if self.likelihood.observed_information and not self.likelihood.is_canonical:
            return self._observed_information
        return self.information

    @cached_property
    def _residuals(self) -> Floats:
        mean, residuals, _ = self._rows
        is_exact = np.abs(self.likelihood.y - mean).max() <= _EXACT_FIT * np.abs(mean).max()
        return np.zeros(len(residuals)) if is_exact else residuals

    def row_derivatives(self, direction: Floats) -> Floats:
        return self._residuals * self.predictors(direction)

    def row_information(self, direction: Floats) -> Floats:
        return self.weights * self._rows[2] * np.square(self.predictors(direction))

    def group_products(self, direction: Floats, group: Codes, n_groups: int) -> Any:
        values = self.weights * self._rows[2] * self.predictors(direction)
        return group_totals(self.likelihood.matrix.columns, values, group, n_groups)

    def leverages(self, coefficients: Floats, unit: Codes | None) -> Floats:
        # A row's information has rank 1, so its leverage is the same on every coefficient.
        return self.hat if unit is None else super().leverages(coefficients, unit)

    def refit(self, weights: Floats) -> Floats:
        model = self.likelihood
        if model.can_reach_bound:  # Each solution must then be checked for it.
            return super().refit(weights)
        parameters = refit_together(self, weights, self._rows[2], model.residuals)
        return parameters @ model.restore.T

    def _extremes(self) -> Mask:
        """Mark the rows whose fitted mean has reached a bound of the family's range."""
        model, mean = self.likelihood, self._rows[0][self.weighted_rows]
        is_low = mean < model.family.least + _NEAR_BOUND * model.y.max()
        return np.asarray(is_low | (mean > model.family.most - _NEAR_BOUND))

    def is_at_edge(self, first: Information) -> bool:
        return self.likelihood.can_reach_bound and bool(self._extremes().any())

    def is_diverging(self, step: Floats, first: Information) -> bool:
        """Say whether the step moves only rows whose y is at a bound, and toward that bound."""
        family, rows = self.likelihood.family, self.weighted_rows
        change = self.predictors(step)[rows]
        moves = np.abs(change) > _AT_REST * np.abs(change).max()
        bound = np.where(change > 0, family.most, family.least)
        return bool((self.likelihood.y[rows] == bound)[moves].all())

    def explain_failure(self) -> str:
        model, is_extreme = self.likelihood, self._extremes()
        if is_extreme.any() and model.is_unitless and not model.can_reach_bound:
            return (
                f"There is separation: {self.largest_terms()} can predict y perfectly in "
                f"{is_extreme.sum():,} of {len(is_extreme):,} rows, so a coefficient is "
                "infinite. Merge levels, or drop the term."
            )
        cause = ", as fitted means reach the edge of the family's range" if is_extreme.any() else ""
        return (
            f"The {model.family.name} model with the {model.link.name} link did not converge"
            f"{cause}. Try another link or fewer terms."
        )
