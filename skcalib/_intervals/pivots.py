"""Godambe's interval: every θ whose estimating function is within z of its standard errors.

With δ = θ̂ − θ, the estimating function is δ, and its variance is a quadratic V = v₀ + v₁δ + v₂δ².
The limits solve δ² = z² V. They are infinite if z² v₂ ≥ 1.

The *coefficients* (v₀, v₁, v₂) are domains × columns × 3. They come from writing a unit's term of
the estimating function as *fixed* + *moving* × δ, and squaring it.
Equation numbers are the paper's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcalib._design.simple import Strata, simple_strata
from skcalib._design.variance import DomainLayout, Stage
from skcalib._intervals.base import Mover, Rule, SpecialRule, Student
from skcalib._intervals.inference import Inference, critical_value
from skcalib._intervals.profile import Profiled
from skcalib._statistics.labels import shaped
from skcalib._statistics.linear import Ratio
from skcalib._statistics.model import Model
from skcalib._statistics.tangent import Tangent
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._variance.analysis import Analysis
from skcalib._variance.linearised.scores import quadratic

DEFAULTS = "The defaults of EstimatingFunctionInterval serve every design."
# Keeps a stratum whose population is one unit from dividing zero by zero.
_TINY = 1e-300


@record
class _Pivot(Inference):
    """The set where δ² ≤ z² (v₀ + v₁δ + v₂δ²), for δ = estimate − θ."""

    coefficients: Floats

    @classmethod
    def of(cls, analysis: Analysis, coefficients: Floats, scale: float = 1.0) -> "_Pivot":
        """Give the interval for `scale` times the estimate of `analysis`."""
        coefficients = coefficients * [scale**2, scale, 1]
        coefficients[np.isnan(analysis.estimate.values)] = np.nan
        each = [shaped(analysis.statistic, v) for v in np.moveaxis(coefficients, -1, 0)]
        estimate, error = scale * analysis.estimate.values, np.sqrt(coefficients[..., 0])
        attributes = {"pivot_coefficients_": np.stack(each, axis=-1)}
        return cls(
            estimate,
            error,
            np.full((1, 1), np.inf),
            coefficients,
            attributes=attributes,
            restated=analysis,
        )

    def limits(self, tail: float) -> tuple[Floats, Floats]:
        z2 = critical_value(np.inf, tail) ** 2
        v0, v1, v2 = np.moveaxis(self.coefficients, -1, 0)
        curvature = 1 - z2 * v2
        middle = z2 * v1 / (2 * curvature)
        half = np.sqrt(middle**2 + z2 * v0 / curvature)
        unbounded = (curvature <= 0) & ~np.isnan(v0)
        return (
            np.where(unbounded, -np.inf, self.estimate - middle - half),
            np.where(unbounded, np.inf, self.estimate - middle + half),
        )


class Godambe(Rule):
    """Equation (31), as extended to any design, or section 4 under replication."""

    def infer(self, analysis: Analysis) -> Inference:
        if isinstance(analysis.statistic, Model):
            error = analysis.standard_error()
            return Profiled(analysis.estimate.values, error, np.full((1, 1), np.inf), analysis)
        return _Pivot.of(analysis, _where_supported(analysis, analysis.moving_variance()))

    def contrast(self, analysis: Analysis, fitted: Inference, tangent: Tangent) -> Inference:
        if isinstance(analysis.statistic, Model) and np.count_nonzero(tangent.table) == 1:
            return Mover.of(analysis, fitted, tangent)
        return super().contrast(analysis, fitted, tangent)

    @property
    def for_tests(self) -> Rule:
        return Student()


class Slopes(NamedTuple):
    """A covariate `x` with a slope in each stratum, and its `known` means there."""

    strata: Strata
    x: Floats
    known: Floats
    is_lagrange: bool


@record
class GodambeModel(SpecialRule):
    """One of the paper's models, for the parameter restated as `scale` times a ratio to `x`."""

    #: The option that chose the model, for messages.
    option: str
    needs_every_row: bool
    x: Floats | None
    scale: float
    is_common: bool
    slopes: Slopes | None

    def infer(self, analysis: Analysis) -> Inference:
        statistic, weights, scale = analysis.statistic, analysis.chain.weights, self.scale
        if statistic.domains.groups is not None and self.needs_every_row:
            raise ValueError(
                f"{self.option} needs y and a weight above zero in every row. {DEFAULTS}"
            )
        if not statistic.is_centred:
            method = f"A total with {self.option}"
            simple_strata(analysis.chain.design, method, DEFAULTS)
            if statistic.domains.groups is not None:
                raise ValueError(f"{method} needs the whole sample, not a domain. {DEFAULTS}")
            scale *= float(weights.sum())
        if self.x is not None or not statistic.is_centred:
            ratio = Ratio(replace(statistic.outcomes, denominator=self.x))
            analysis = replace(analysis, estimate=ratio.at(weights))
        if self.is_common:
            return _Pivot.of(analysis, _common_mean(analysis), scale)
        found = (
            analysis.moving_variance() if self.slopes is None else _separate(analysis, *self.slopes)
        )
        return _Pivot.of(analysis, _where_supported(analysis, found), scale)


def _where_supported(analysis: Analysis, coefficients: Floats) -> Floats:
    """Make the coefficients NaN, or v₀ and v₁ zero, where the standard error is so."""
    error = analysis.standard_error(coefficients[..., 0])
    coefficients[np.isnan(error)] = np.nan
    coefficients[error == 0, :2] = 0
    return coefficients


def _common_mean(analysis: Analysis) -> Floats:
    """Equations (5) and (11), and (16) for clusters: squares about the one model."""
    design = analysis.chain.design
    draw = design.draws[0]
    multiplier = np.ones(len(draw.sizes))
    if draw.population is not None and len(design.draws) == 1:
        if draw.unit is None:
            multiplier = (draw.population - draw.sizes) / np.maximum(draw.population - 1, _TINY)
        multiplier[draw.fractions == 1] = 0
    stage = Stage(draw.unit, draw.stratum, draw.sizes, multiplier, np.arange(len(draw.sizes)))
    weights = design.weights
    if design.unequal is not None:  # Each unit has its own correction.
        stage = replace(stage, multiplier=np.ones(len(draw.sizes)))
        weights = weights * np.sqrt(1 - design.row_fractions)
    layout, estimate = analysis.scores.layout(stage), analysis.estimate
    moving = layout.totals(weights * estimate.shares())
    return np.stack(
        [
            quadratic(layout, layout.totals(weights * estimate.scores(j)), moving)
            for j in range(estimate.values.shape[1])
        ],
        axis=1,
    )


def _separate(
    analysis: Analysis, strata: Strata, x: Floats, known: Floats, lagrange: bool
) -> Floats:
    """Equation (33), with the strata's means of y from (30) or from (28).

    The parameter is the ratio R, and `known` holds the strata's means of `x`. With
    x = 1, (28) is (23).
    """
    shares, codes = strata.shares, strata.codes
    x_means, overall = strata.mean(x), shares @ known
    unit_weights = (shares / strata.sizes)[codes] / (shares @ x_means)
    x_deviations = x - known[codes]
    allotment = np.zeros(len(known))
    if lagrange:  # (28) spreads the gap between θ and its estimate over the strata's means.
        sensitivity = shares * known / (strata.sizes * x_means)
        allotment = known * sensitivity / ((shares * known) @ sensitivity)
    stage = analysis.chain.design.stages[0]
    layout = DomainLayout(replace(stage, unit=None, stratum=stage.row_stratum))
    coefficients = []
    for y in analysis.statistic.outcomes.columns:
        y_means = strata.mean(y)
        ratio = (shares @ y_means) / (shares @ x_means)
        fitted = y_means / x_means * known
        fitted = fitted - allotment * (shares @ fitted - ratio * overall)
        fixed, moving = (
            y - fitted[codes] - ratio * x_deviations,
            x_deviations + overall * allotment[codes],
        )
        coefficients.append(quadratic(layout, unit_weights * fixed, unit_weights * moving))
    return np.stack(coefficients, axis=1)
