"""The ratio estimator, as a calibration."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import FittedAttributes
from skcalib._estimators.steps.base import WeightingStep
from skcalib._estimators.steps.calibrator_base import FIRST_PHASE_COVARIANCE
from skcalib._inputs.options import check_number, is_number
from skcalib._inputs.sample import Sample
from skcalib._support.messages import show, warn
from skcalib._support.typing import Floats, Frame, TargetsLike
from skcalib._variance.analysis import Analysis
from skcalib._weighting.chain import (
    Adjustment,
    Chain,
    EstimatedTargets,
    Projection,
    Weighter,
    Weights,
)
from skcalib._weighting.regressors import NormalEquations, Regressors
from skcalib._weighting.screening import check_covariates
from skcalib._weighting.target_covariance import errors_of_total
from skcalib._weighting.targets import column_source
from skcalib.exceptions import CalibrationError, WeightWarning


@dataclass(eq=False)
class _RatioWeighter(Weighter[None]):
    """Multiplies the weights d by `total` / Σ d x."""

    column: Any
    x: Floats
    total: float
    from_first_phase: bool
    #: If the total is an estimate, its standard error as a 1 × 1 matrix.
    covariance_root: Floats | None

    def __post_init__(self) -> None:
        self.sets_scale = not self.from_first_phase

    def adjust(self, weights: Weights, start: Adjustment[None] | None) -> Adjustment[None]:
        total, root = self.total, self.covariance_root
        if root is not None and weights.target_errors is not None:
            total += (root @ weights.target_errors).item()
        ones, products = Regressors.of_constant(len(self.x)), weights.values * self.x
        equations, factors = NormalEquations(ones, products), total / products.sum()
        calibrated = weights.values * factors
        if not (factors > 0 and abs(calibrated @ self.x / total - 1) <= 1e-9):
            raise CalibrationError(
                f"No positive factor gives {show(self.column)} a total of "
                f"{total:.10g}: its weighted total is {products.sum():.10g}."
            )
        left = Regressors.of_numbers(self.x[None])
        projection = Projection(
            left, factors, ones, weights.values, equations, self.from_first_phase
        )
        estimated = (
            None if root is None else EstimatedTargets(root, ones, weights.values, equations)
        )
        return Adjustment(calibrated, factors, (projection,), None, estimated=estimated)

    def benchmarks(self, adjustment: Adjustment[None]) -> list[tuple[str, float]]:
        return [(str(self.column), self.total)]

    @property
    def target_columns(self) -> list[Any]:
        return [self.column]

    def achieved(self, weights: Floats) -> list[float]:
        return [float(weights @ self.x)]


@dataclass(eq=False, repr=False)
class RatioCalibrator(WeightingStep, GeneralEstimator):
    """Scale all weights by one factor, so that a numeric column meets its total.

    The total of `y` is then the ratio estimator X ŷ/x̂. A mean divides by the sum of
    the weights, so one factor leaves it as it was, and asking for anything but a
    total warns. For the ratio estimator of a mean, divide the total by N.

    Parameters
    ----------
    targets : mapping or list
        ``{column: total}``, with one entry. With ``phase2``, ``[column]`` takes the
        total from the first phase.
    target_covariance : pandas.Series or pandas.DataFrame, optional
        The total's variance, labelled by the column, if an independent survey estimated it.
    %(common_parameters)s

    %(attributes_section)s
    coef_ : float or ndarray
        The slope ŷ/x̂ of the working model, for each column of `y`.

    See Also
    --------
    LinearCalibrator : Meets several totals, and the population's size.

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, 3rd edition. Wiley.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("simple")
    >>> model = sk.RatioCalibrator({"api.stu": 3196602}, statistic="total")
    >>> round(model.fit(schools, "enroll", population_size=6194).estimate_, -3)
    3873000.0
    """

    targets: TargetsLike | None = None
    _: KW_ONLY
    target_covariance: pd.DataFrame | pd.Series | None = None

    def predict(self, X: Frame) -> Floats:
        """Return the working model's fitted values, ``coef_`` times the column.

        With a `GLM` as the statistic, these are that model's fitted means instead.

        %(predict_sections)s
        """
        table = self._rows_to_predict(X)
        if self._gives_glm:
            return np.asarray(super().predict(X))
        x = table.numbers(next(iter(self.targets or ())), "targets")
        return np.multiply.outer(x, self.coef_)

    def _weigh(self, sample: Sample, chain: Chain) -> tuple[Chain, FittedAttributes]:
        targets: Any = self.targets
        from_first_phase = isinstance(targets, list) and sample.phase2 is not None
        known = isinstance(targets, Mapping) and all(map(is_number, targets.values()))
        if not ((known or from_first_phase) and len(targets) == 1):
            raise ValueError(
                "RatioCalibrator needs targets={column: total} with one entry, or "
                "[column] with phase2=. Use LinearCalibrator for more."
            )
        (column,) = targets
        first = chain.design.first_phase_weights
        rows = first > 0 if from_first_phase else chain.measured
        x = sample.table.numbers(column_source(column), "targets", rows).copy()
        total = first @ x if from_first_phase else targets[column]
        total = check_number(f"The total of {show(column)}", total, above=0)
        if from_first_phase:
            check_covariates(chain, sample, [column])
        root = None
        if self.target_covariance is not None:
            if from_first_phase:
                raise ValueError(FIRST_PHASE_COVARIANCE)
            root = errors_of_total(self.target_covariance, str(column))
        return chain.extend(_RatioWeighter(column, x, total, from_first_phase, root)), {}

    def _observe(
        self, analysis: Analysis, sample: Sample, position: int
    ) -> tuple[Analysis, FittedAttributes]:
        outcomes = analysis.statistic.outcomes
        projection = analysis.chain.adjustments[position].projections[0]
        weights = projection.weights * (1.0 if outcomes.observed is None else outcomes.observed)
        slopes = np.array([weights @ y for y in outcomes.columns]) / projection.left.totals(weights)
        if analysis.statistic.is_centred and position == len(analysis.chain.weighters) - 1:
            warn(
                f"RatioCalibrator scales all weights alike, which leaves a "
                f"{analysis.statistic.name} as it was. For the ratio estimator, use "
                "statistic='total'.",
                WeightWarning,
            )
        coef = slopes if outcomes.several else slopes.item()
        return analysis, {"coef_": coef, "_width_": len(sample.table.names)}
