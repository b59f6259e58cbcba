"""The recommended rule, put together from its parts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skcalib._design.frame import FrameSizes
from skcalib._intervals.auto.binomial import Binomial, QuantileShares
from skcalib._intervals.auto.giants import Giants, find_giants
from skcalib._intervals.auto.linear import Linear, follows_binomial_law, without_constant
from skcalib._intervals.auto.possible import possible_range
from skcalib._intervals.auto.shape import Shape, measure_shape
from skcalib._intervals.auto.skewed import Skewed
from skcalib._intervals.base import Joint, Mover, Rule, contrast_of
from skcalib._intervals.inference import ConfidenceInterval, Inference
from skcalib._statistics.labels import shaped
from skcalib._statistics.tangent import Tangent
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Mask
from skcalib._variance.analysis import Analysis
from skcalib._variance.replicated.analysis import Replicated
from skcalib.exceptions import VarianceWarning


@record
class Auto(Rule):
    """Student's limits, moved outward as the shape and the frame demand."""

    most_df: float = np.inf
    frame: FrameSizes | None = None
    #: The names of the columns that make the strata.
    strata: Sequence[Any] = ()

    builds_on_linear_contrasts = True

    def infer(self, analysis: Analysis) -> Inference:
        statistic, error = analysis.statistic, analysis.standard_error()
        units = analysis.with_hidden_units
        is_binary = np.column_stack([statistic.binary(j) for j in range(len(statistic.labels))])
        shape = self._shape(analysis, units, np.asarray(is_binary.all(axis=0)))
        if is_binary.any() or statistic.is_inverted:
            shape = _without_skewness(shape, is_binary | statistic.is_inverted)
        # A share's variance depends on the share, which its limits allow for already.
        df = np.where(is_binary, analysis.df.clip(1, max(self.most_df, 1)), shape.df)
        inflated = Inference(analysis.estimate.values, error * shape.inflation, df)
        attributes = {
            "inflation_": shaped(statistic, shape.inflation),
            "skewness_": shaped(statistic, shape.skewness),
            "assumed_skewness_": ConfidenceInterval(
                shaped(statistic, shape.left), shaped(statistic, shape.right)
            ),
        }
        if statistic.is_inverted:
            shares = QuantileShares.of(analysis, units, inflated)
            error = shares.standard_error / shape.inflation
            return replace(shares, standard_error=error, attributes=attributes)
        binomial = None
        if is_binary.any():
            binomial = Binomial.of(analysis, units, inflated, is_binary, self.strata)
            df = np.where(is_binary, np.minimum(binomial.df, max(self.most_df, 1)), df)
            binomial = replace(binomial, df=df)
            error = np.where(is_binary & (binomial.standard_error == 0), 0.0, error)
        return Skewed(
            analysis.estimate.values,
            error,
            df,
            shape,
            possible_range(analysis, is_binary),
            is_binary=is_binary,
            binomial=binomial,
            giants=self._giants(analysis, units),
            is_logistic=statistic.is_confined and bool(np.isfinite(statistic.range).all()),
            is_positive_ratio=statistic.is_positive_ratio,
            attributes=attributes,
        )

    def contrast(self, analysis: Analysis, fitted: Inference, tangent: Tangent) -> Inference:
        table = without_constant(tangent.table, analysis.statistic, fitted.estimate)
        tangent, used = tangent._replace(table=table), table != 0
        if used.sum() == 1:  # A multiple of one result has that result's limits.
            df = np.broadcast_to(fitted.df, used.shape)[used].reshape(1, 1)
            return replace(Mover.of(analysis, fitted, tangent), df=df)
        if not used.any():  # All of a column's shares add up to 1.
            return Inference(
                np.array([[tangent.value]]), np.zeros((1, 1)), analysis.df.max(keepdims=True)
            )
        combined = contrast_of(analysis, fitted, [tangent])
        shape = self._shape(combined, combined.with_hidden_units, np.zeros(1, dtype=bool))
        if follows_binomial_law(fitted)[used].all():
            shape = _without_skewness(shape, True)  # Their own limits say more than their scores.
        by_scores = Skewed(
            combined.estimate.values,
            combined.standard_error(),
            shape.df,
            shape,
            np.array([-np.inf, np.inf]),
            giants=find_giants(analysis, self.frame, table) if self.frame else None,
        )
        return Linear.of(by_scores, fitted, table)

    def joint(self, analysis: Analysis, fitted: Inference, tangents: Sequence[Tangent]) -> Joint:
        """Return the contrasts' plain covariance, on the design's degrees of freedom."""
        combined = contrast_of(analysis, fitted, tangents)
        df = np.clip(combined.df.item(), 1, max(self.most_df, 1))
        return Joint(combined.estimate.values[0], combined.covariance(), float(df))

    def _shape(self, analysis: Analysis, units: Analysis, only_inflation: Mask) -> Shape:
        """Measure the shape from `units`, and fit it to the source of `analysis`'s variance."""
        shape = measure_shape(units, only_inflation)
        inflation, df, skewness, left, right = shape
        left, right = np.nan_to_num(left), np.nan_to_num(right)
        if (known := analysis.scores.target_variance).any():
            # Estimated targets add a normal error of known variance, which dilutes the shape.
            sampling = np.nan_to_num(1 - known / analysis.scores.variance, nan=1).clip(0, 1)
            inflation, df = np.sqrt(1 + (inflation**2 - 1) * sampling), df / sampling**2
            skewness, left, right = (gamma * sampling**1.5 for gamma in (skewness, left, right))
        df = np.where(np.isfinite(df), df, analysis.df)
        if isinstance(analysis, Replicated):
            scheme = analysis.plan.scheme
            df = np.minimum(df, analysis.df if scheme.hides_design else len(scheme.scales))
            if (inflation > 1).any():
                # Refitting has enlarged the replicates' variance by some of the leverage already.
                inflation = inflation * np.sqrt(
                    np.fmin(units.scores.variance / analysis.variance, 1)
                )
            inflation = np.fmax(inflation, 1)
        return Shape(inflation, np.minimum(df, self.most_df), skewness, left, right)

    def _giants(self, analysis: Analysis, units: Analysis) -> Giants | None:
        if not (self.frame and analysis.statistic.is_linear):
            return None
        if analysis.units.entry is None and units.chain.design.draws[0].unit is not None:
            warn(
                "The supplied replicates drop rows in groups. If those are clusters, the frame "
                "cannot show the large ones that were missed: it is compared row by row.",
                VarianceWarning,
            )
        return find_giants(analysis, self.frame)


def _without_skewness(shape: Shape, results: Mask | bool) -> Shape:
    """Let the limits of some results assume no skewness."""
    left, right = (np.where(results, 0.0, side) for side in (shape.left, shape.right))
    return shape._replace(left=left, right=right)
