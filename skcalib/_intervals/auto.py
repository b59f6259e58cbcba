"""The recommended rule. docs/methods/auto.md gives the reasons for each part."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from skcalib._design.frame import FrameSizes
from skcalib._intervals.base import Joint, Recovered, Rule, Student, contrast_of
from skcalib._intervals.combined import Combined
from skcalib._intervals.curved import Curved
from skcalib._intervals.giants import Giants, find_giants
from skcalib._intervals.inference import ConfidenceInterval, Inference, critical_value
from skcalib._intervals.possible import possible_range
from skcalib._intervals.rare import Binomial, Levels
from skcalib._intervals.shape import Shape, measure_shape
from skcalib._statistics.labels import shaped
from skcalib._statistics.tangent import Tangent
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask, Tail
from skcalib._variance.analysis import Analysis
from skcalib._variance.replicated.analysis import Replicated
from skcalib._variance.replicated.hidden_units import linearised
from skcalib._variance.replicated.published import Published
from skcalib.exceptions import VarianceWarning


def _reach(t: Floats, z: Floats, skewness: Floats) -> Floats:
    """Step 6: how many standard errors a limit lies out, on the side of a long tail."""
    return t + skewness * (2 * z**2 + 1) / 6 + 2 / 3 * skewness**2 * z**3


def _bend(limit: Floats, estimate: Floats, least: Floats, most: Floats) -> Floats:
    """Make the same move on the logistic scale; for a correlation, that is Fisher's z."""
    share, move = (estimate - least) / (most - least), (limit - estimate) / (most - least)
    bent = least + (most - least) * expit(logit(share) + move / (share * (1 - share)))
    return np.where((share > 0) & (share < 1) & (move != 0), bent, limit)


@record
class Skewed(Inference):
    """Limits that follow the shape; `binomial` serves the results marked `is_binary`."""

    shape: Shape
    is_binary: Mask
    binomial: Binomial | None
    possible: Floats
    giants: Giants | None = field(default=None, kw_only=True)
    #: Whether the statistic lies between two bounds, near which its variance vanishes.
    is_logistic: bool = field(default=False, kw_only=True)

    @property
    def bounds(self) -> Floats:
        return self.possible

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        t, z, shape = critical_value(self.df, tail), critical_value(np.inf, tail), self.shape
        low, high = self.spanning(
            shape.inflation * _reach(t, z, -shape.left), shape.inflation * _reach(t, z, shape.right)
        )
        if self.is_logistic:
            low, high = (_bend(limit, self.estimate, *self.possible) for limit in (low, high))
        if self.binomial is not None:
            least, most = self.binomial.limits(tail)
            low, high = np.where(self.is_binary, least, low), np.where(self.is_binary, most, high)
        if self.giants is not None:
            centre = self.estimate + self.giants.pull
            half = t * np.hypot(shape.inflation * self.standard_error, self.giants.bend)
            is_fixed = self.standard_error == 0  # As a calibrated total is.
            low = np.where(is_fixed, low, np.minimum(low, centre - half))
            high = np.where(is_fixed, high, np.maximum(high, centre + half))
        return low.clip(*self.possible), high.clip(*self.possible)


@record
class Auto(Rule):
    """Student's limits, moved outward as the shape and the frame demand."""

    most_df: float = np.inf
    frame: FrameSizes | None = None
    #: The names of the columns that make the strata.
    strata: Sequence[Any] = ()

    def infer(self, analysis: Analysis) -> Inference:
        statistic = analysis.statistic
        student = Student().infer(analysis)
        units = linearised(analysis)
        is_binary = np.column_stack([statistic.binary(j) for j in range(len(statistic.labels))])
        shape = self._shape(analysis, units, student, is_binary)
        # A share's variance depends on the share, which its limits allow for already.
        df = np.where(is_binary, np.clip(student.df, 1, max(self.most_df, 1)), shape.df)
        inflated = replace(student, standard_error=student.standard_error * shape.inflation, df=df)
        has_reach = ~is_binary & (not statistic.is_inverted)
        left, right = (np.where(has_reach, side, 0.0) for side in (shape.left, shape.right))
        inflation, skewness, *assumed = (
            shaped(statistic, part) for part in (shape.inflation, shape.skewness, left, right)
        )
        parts = {
            "inflation_": inflation,
            "skewness_": skewness,
            "assumed_skewness_": ConfidenceInterval(*assumed),
        }
        if statistic.is_inverted:
            levels = Levels.of(analysis, units, inflated)
            return replace(
                levels, standard_error=levels.standard_error / shape.inflation, parts=parts
            )
        binomial, error = None, student.standard_error
        if is_binary.any():
            binomial = Binomial.of(analysis, units, inflated, is_binary, self.strata)
            df = np.where(is_binary, np.minimum(binomial.df, max(self.most_df, 1)), df)
            binomial = replace(binomial, df=df)
            error = np.where(is_binary & (binomial.standard_error == 0), 0.0, error)
        return Skewed(
            student.estimate,
            error,
            df,
            shape,
            is_binary,
            binomial,
            possible_range(analysis, is_binary),
            giants=self._giants(analysis, units),
            is_logistic=statistic.is_confined and bool(np.isfinite(statistic.range).all()),
            parts=parts,
        )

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

    def _shape(
        self, analysis: Analysis, units: Analysis, student: Inference, is_binary: Mask
    ) -> Shape:
        """Measure the shape, and fit it to the source of the variance."""
        shape = measure_shape(units, is_binary.all(axis=0))
        df, inflation = np.where(np.isfinite(shape.df), shape.df, student.df), shape.inflation
        if isinstance(analysis, Replicated):
            if isinstance(analysis.plan.scheme, Published):
                df, plain = np.minimum(df, student.df), analysis.moving_variance()[..., 0]
            else:
                df = np.minimum(df, len(analysis.plan.scheme.scales))
                plain = analysis.scores.variance
            # Refitting has enlarged the replicates' variance by some of the leverage already.
            inflation = np.fmax(inflation * np.sqrt(np.fmin(plain / analysis.variance, 1)), 1)
        return shape._replace(df=np.minimum(df, self.most_df), inflation=inflation)

    def contrast(self, analysis: Analysis, fitted: Inference, tangent: Tangent) -> Inference:
        used = tangent.table != 0
        each = fitted.blocks
        skewed = [own for own in each if isinstance(own, Skewed)]
        are_shares = bool(skewed) and np.hstack([own.is_binary for own in skewed])[used].all()
        found: Inference
        if are_shares or used.sum() == 1:  # Their own limits know what their scores do not.
            found = Recovered.of(analysis, fitted, tangent)
            own_df = np.broadcast_to(fitted.df, used.shape)[used].reshape(1, -1)
            df = own_df if own_df.size == 1 else super().contrast(analysis, fitted, tangent).df
            found = replace(found, df=df)
        else:
            found = super().contrast(analysis, fitted, tangent)
            giants = [own.giants for own in skewed if own.giants is not None]
            if giants and isinstance(found, Skewed):
                pull, bend = (np.hstack([own[k] for own in giants]) * tangent.table for k in (0, 1))
                bend = np.sqrt((np.abs(bend).sum(axis=1, keepdims=True) ** 2).sum(keepdims=True))
                found = replace(
                    found, giants=giants[0]._replace(pull=pull.sum(keepdims=True), bend=bend)
                )
        if tangent.function is not None:
            return Curved.of(found, analysis, fitted, tangent)
        shares = [own.binomial for own in skewed if own.binomial]
        shares = shares if are_shares and len(shares) == len(each) else []
        return Combined.of(found, analysis.statistic, fitted, tangent, shares)

    def joint(self, analysis: Analysis, fitted: Inference, tangents: Sequence[Tangent]) -> Joint:
        """Allow for leverage and degrees of freedom in each of the test's uncorrelated parts."""
        plain = Student().joint(analysis, fitted, tangents)
        whitening = plain.whitening()
        tables = np.tensordot(whitening, np.array([tangent.table for tangent in tangents]), 1)
        parts = contrast_of(analysis, fitted, [Tangent(0.0, table) for table in tables])
        is_binary = np.zeros((1, len(tables)), dtype=bool)
        shape = self._shape(parts, linearised(parts), Student().infer(parts), is_binary)
        root = plain.covariance @ whitening.T * shape.inflation
        return Joint(plain.values, root @ root.T, float(shape.df.mean()), is_hotelling=True)
