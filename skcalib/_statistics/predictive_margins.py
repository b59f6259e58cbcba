"""Predictive margins: a model's mean prediction with one variable set to a chosen value.

Let μᵢ(β) be row i's prediction under one *setting* of the variable, and N = Σ w over a domain.
The margin is m = Σ w μ(β̂) / N. Both the weights and β̂ move it, so row i's score is

    (μᵢ − m)/N  +  (∂m/∂β)′ × (row i's score for β̂).

The variance of the total of that sum includes the covariance of its two parts. For an average
slope, μᵢ is the prediction's derivative in the variable.

A model predicts K numbers a row: 1, or one for each category of y. Setting s has the columns
s K to s K + K − 1 of the results.
"""

from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np
from scipy import sparse

from skcalib._design.draw import Draw
from skcalib._inputs.terms import Covariate, Terms
from skcalib._statistics.base import Estimate, Statistic
from skcalib._statistics.labels import name_results
from skcalib._statistics.likelihoods.families import Family
from skcalib._statistics.likelihoods.newton import Likelihood
from skcalib._statistics.model import MOST_LONE_SHARE, ModelEstimate, Solution
from skcalib._statistics.regression import MeanRegression
from skcalib._support.grouping import scale_rows
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib.exceptions import SurveyWarning, UndefinedResultWarning

# A slope's central difference moves no column by more than this many of its standard deviations.
_STEP = 3e-4


@record
class Setting:
    """Some rows' predictions under one setting: Σ `factors` × the predictions of `matrices`.

    A value has one model matrix, and a slope has the two of a central difference. The `factors`
    have one number a row.
    """

    matrices: Sequence[Any]
    factors: Sequence[Floats]

    @classmethod
    def of(
        cls,
        terms: Terms,
        covariates: dict[Any, Covariate],
        rows: Mask,
        name: Any,
        value: Any,
        is_slope: bool,
    ) -> "Setting":
        """Set the column `name` to `value`, or leave it if that is None."""
        if not is_slope:
            matrix = terms.matrix_at(covariates, rows, name, value)
            return cls([matrix], [np.broadcast_to(1.0, matrix.shape[0])])
        slopes = terms.slope_matrix(covariates, rows, name, value)
        matrix = fitted = terms.matrix(covariates, rows)
        if value is not None:
            matrix = terms.matrix_at(covariates, rows, name, value)
        steps = _steps(fitted, slopes)
        moves = scale_rows(slopes, steps) if sparse.issparse(slopes) else slopes * steps[:, None]
        return cls([matrix + moves, matrix - moves], [0.5 / steps, -0.5 / steps])

    def on(self, rows: Codes) -> "Setting":
        """Keep some of the rows."""
        matrices = [m.tocsr()[rows] if sparse.issparse(m) else m[rows] for m in self.matrices]
        return Setting(matrices, [factors[rows] for factors in self.factors])

    def mean_row(self, shares: Floats) -> Floats:
        """Return the mean row of the model matrix, or of its slopes."""
        pairs = zip(self.factors, self.matrices, strict=True)
        return np.asarray(sum((shares * factors) @ matrix for factors, matrix in pairs))


def _steps(matrix: Any, slopes: Any) -> Floats:
    """Return, for each row, how far the variable moves in a central difference."""
    squares = matrix.power(2) if sparse.issparse(matrix) else matrix**2
    mean_squares, means = np.ravel(squares.mean(axis=0)), np.ravel(matrix.mean(axis=0))
    # A column that is constant, as far as that subtraction can tell, is measured by its size.
    deviations = np.sqrt(np.maximum(mean_squares - means**2, 1e-14 * mean_squares))
    speeds = abs(slopes) @ (1 / deviations)
    return np.asarray(_STEP / np.where(speeds > 0, speeds, 1.0))


@record
class _Predictions:
    """One domain's predictions under one setting, at some weights."""

    model: MeanRegression
    setting: Setting
    solution: Solution
    offset: Floats | float
    #: Each row's weight over the domain's.
    shares: Floats

    def __post_init__(self) -> None:
        # A coefficient on which no row bears is NaN. It spoils only the margins that use it.
        coefficients = np.nan_to_num(self.solution.values)
        self._fitted = [
            self.model.mean_prediction(matrix, self.offset, coefficients)
            for matrix in self.setting.matrices
        ]

    def rows(self) -> Floats:
        """Return μ, rows × K; 0 for a row without weight whose prediction is not finite."""
        pairs = zip(self.setting.factors, self._fitted, strict=True)
        means = np.asarray(sum(factors[:, None] * fitted.means for factors, fitted in pairs))
        return np.where(np.isfinite(means) | (self.shares != 0)[:, None], means, 0.0)

    def gradient(self) -> Floats:
        """Return ∂m/∂β, K × coefficients."""
        pairs = zip(self.setting.factors, self._fitted, strict=True)
        return np.asarray(sum(fitted.gradient(self.shares * factors) for factors, fitted in pairs))

    def margins(self) -> Floats:
        """Return the K margins."""
        margins, is_unknown = self.shares @ self.rows(), np.isnan(self.solution.values)
        if is_unknown.any():
            margins[self.gradient()[:, is_unknown].any(axis=1)] = np.nan
        return np.where(np.isfinite(margins), margins, np.nan)


@record
class PredictiveMargins(Statistic):
    """The margins of `model`, where `settings` holds a list for each domain."""

    model: MeanRegression
    settings: Sequence[Sequence[Setting]]
    labels: list[Any] = field()
    label_name: Any = field()
    several: bool = field()
    range: tuple[float, float] = field()
    lost_df: int = field()

    name = "margin"
    is_confined = True
    has_common_leverage = False

    @property
    def n_categories(self) -> int:
        """K."""
        return len(self.labels) // len(self.settings[0])

    def at(self, weights: Floats) -> "_MarginsEstimate":
        fit = self.model.at(weights)
        values = np.full((self.domains.size, len(self.settings[0]), self.n_categories), np.nan)
        for level, position in np.ndindex(values.shape[:2]):
            if (predictions := self.predictions(fit, level, position)) is not None:
                values[level, position] = predictions.margins()
        return _MarginsEstimate(self, weights, values.reshape(len(values), -1), fit.bases, fit)

    def predictions(self, fit: ModelEstimate, level: int, position: int) -> _Predictions | None:
        """Predict in one domain under the setting at `position`; None if it has no solution."""
        model, solution, rows = self.model, fit.solutions[level], self.model.rows[level]
        if solution is None:
            return None
        offset = 0.0 if model.offsets is None else model.offsets[rows]
        shares = fit.weights[rows] / fit.bases[level]
        return _Predictions(model, self.settings[level][position], solution, offset, shares)

    def scores(self, estimate: Estimate, column: int) -> Floats:
        assert isinstance(estimate, _MarginsEstimate)
        scores, (position, k) = np.zeros(len(estimate.weights)), divmod(column, self.n_categories)
        for level, rows in enumerate(self.model.rows):
            margin = estimate.values[level, column]
            predictions = self.predictions(estimate.fit, level, position)
            if predictions is not None and not np.isnan(margin):
                of_mix = (predictions.rows()[:, k] - margin) / estimate.bases[level]
                scores[rows] = of_mix + predictions.solution.scores(predictions.gradient()[k])
        return scores

    def warn_if_undefined(self, estimate: "_MarginsEstimate") -> None:
        """Name the margins that are NaN although their model has a solution."""
        is_solved = np.array([solution is not None for solution in estimate.fit.solutions])
        if (is_undefined := np.isnan(estimate.values) & is_solved[:, None]).any():
            warn(
                f"The margins for {name_results(self, is_undefined)} are NaN: they need the "
                "coefficient of a level that the domain lacks, or a prediction is outside the "
                "link's range.",
                UndefinedResultWarning,
            )

    def warn_if_impossible(self, estimate: Estimate, family: Family) -> None:
        """Name the margins that no mean of y could equal, such as a risk above 1."""
        is_impossible = (estimate.values < family.least) | (estimate.values > family.most)
        if is_impossible.any():
            warn(
                f"The margins for {name_results(self, is_impossible)} are impossible, since the "
                f"{family.name} family's y is {family.allowed}. The link does not keep predictions "
                "in that range. Use another link, or set variable to values that the sample has.",
                SurveyWarning,
            )


@record
class _MarginsEstimate(Estimate):
    """The margins, with the model's `fit` at the same weights."""

    statistic: PredictiveMargins
    fit: ModelEstimate

    def leverages(self, table: Floats, unit: Codes | None, weights: Floats) -> Floats:
        return self.fit.leverages(self._gradient(table), unit, weights)

    def information_shares(self, table: Floats) -> Floats:
        return self.fit.information_shares(self._gradient(table))

    def _gradient(self, table: Floats) -> Floats:
        """Return the derivative of Σ `table` × values by each domain's coefficients."""
        statistic, combination = self.statistic, np.zeros(self.fit.values.shape)
        table = np.where(np.isnan(self.values), 0.0, table)
        by_setting = table.reshape(len(table), -1, statistic.n_categories)
        for level, position in np.argwhere(by_setting.any(axis=2)).tolist():
            if (predictions := statistic.predictions(self.fit, level, position)) is not None:
                combination[level] += by_setting[level, position] @ predictions.gradient()
        return combination

    def rests_on_one_unit(self, draw: Draw, sampled_strata: Mask) -> Mask:
        """Judge a margin by the linear predictor of its setting's mean row."""
        model, settings = self.statistic.model, self.statistic.settings
        is_sampled = sampled_strata[draw.row_stratum]
        shares = np.zeros((len(settings), len(settings[0])))
        for level, (rows, likelihood) in enumerate(zip(model.rows, model.equations, strict=True)):
            if isinstance(likelihood, Likelihood) and self.fit.solutions[level] is not None:
                weights, units = self.weights[rows], None if draw.unit is None else draw.unit[rows]
                means = np.array(
                    [each.mean_row(weights / weights.sum()) for each in settings[level]]
                )
                shares[level] = likelihood.matrix.lone_shares(
                    weights, units, is_sampled[rows], means
                )
        return np.repeat(shares > MOST_LONE_SHARE, self.statistic.n_categories, axis=1)
