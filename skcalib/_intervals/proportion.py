"""Intervals for a proportion that stay between 0 and 1."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import betaincinv, expit, logit

from skcalib._inputs.options import check_choice
from skcalib._inputs.sample import Sample
from skcalib._intervals.base import ReplicableInterval
from skcalib._messages import warn
from skcalib._statistics.analysis import Analysis
from skcalib._statistics.inference import Inference, critical_value
from skcalib._statistics.results import name_results
from skcalib._typing import Floats, Mask
from skcalib.exceptions import WeightWarning

_ROUNDING = 1e-12


def beta_limits(share: Floats, size: Floats, tail: float) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's limits for a sample of an effective `size`."""
    hits, misses = size * share, size * (1 - share)
    return (
        np.where(share > 0, betaincinv(hits, misses + 1, tail), 0.0),
        np.where(share < 1, 1 - betaincinv(misses, hits + 1, tail), 1.0),
    )


@dataclass(frozen=True, eq=False)
class ShareLimits(Inference):
    """Limits from an effective sample size; at 0 and 1, from the domain's own rows."""

    method: str
    student: Inference
    n: Floats
    at_edge: Mask

    @classmethod
    def of(cls, method: str, analysis: Analysis, student: Inference) -> "ShareLimits":
        """Start from Student's standard error and degrees of freedom."""
        share = student.estimate
        outside = (share < -_ROUNDING) | (share > 1 + _ROUNDING)
        if outside.any():
            warn(
                f"The estimated proportion for {name_results(analysis, outside)} is outside 0 to "
                "1, as negative weights or a working model can make it. Its limits are those of an "
                "estimate at the nearer end. Use RakingCalibrator or ratio_bounds.",
                WeightWarning,
            )
        at_edge = np.minimum(share, 1 - share) <= _ROUNDING
        share = np.where(at_edge & ~outside, share.round(), share)
        error = np.where(at_edge & ~outside, 0.0, student.standard_error)
        n = analysis.n.astype(float)
        return cls(share, error, student.df, method, student, n, at_edge & analysis.is_uncertain)

    def limits(self, tail: float) -> tuple[Floats, Floats]:
        """Return the limits of `method`."""
        share, error, at_edge = self.estimate.clip(0, 1), self.standard_error, self.at_edge
        t = critical_value(np.where(at_edge, np.inf, self.df), tail)
        size = np.where(at_edge, self.n, share * (1 - share) / error**2)
        if self.method == "wilson":
            pull = t**2 / size
            half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
            low, high = (
                (share + pull / 2 - half) / (1 + pull),
                (share + pull / 2 + half) / (1 + pull),
            )
        else:
            point = min(tail, 0.4999)  # Both quantiles are zero at one half.
            shrink = (critical_value(self.n - 1, point) / critical_value(self.df, point)) ** 2
            low, high = beta_limits(share, np.where(at_edge, size, size * shrink), tail)
        if self.method == "logit":
            half = t * error / (share * (1 - share))
            low = np.where(at_edge, low, expit(logit(share) - half))
            high = np.where(at_edge, high, expit(logit(share) + half))
        exact = (error == 0) & ~at_edge
        return np.where(exact, share, low).clip(0, share), np.where(exact, share, high).clip(
            share, 1
        )

    def covariance(self, analysis: Analysis) -> Floats:
        """Return the covariance behind the standard errors."""
        return self.student.covariance(analysis)


class ProportionInterval(ReplicableInterval):
    """An interval for a proportion that stays sound near 0 and 1.

    At an estimate of exactly 0 or 1 the data hold no design effect, so the domain's
    number of rows serves as its effective size. Strong clustering makes that too short.

    Parameters
    ----------
    method : {"korn_graubard", "wilson", "logit"}, default="korn_graubard"
        Clopper and Pearson's limits at the effective sample size, adjusted for the
        degrees of freedom; Wilson's limits with Student's t; or Wald limits for the log
        odds, which give way to Korn and Graubard's at 0 and 1.
    %(variance_parameter)s
    statistic : {"proportion"}, default="proportion"
        `y` is boolean, or categorical for one share a level.
    %(design_parameters)s

    Attributes
    ----------
    %(common_attributes)s

    Examples
    --------
    >>> import skcalib as sk
    >>> sk.ProportionInterval().fit(None, [False] * 8).confidence_interval()
    ConfidenceInterval(low=0.0, high=0.369...)
    """

    _statistics: ClassVar[Collection[str]] = ("proportion",)

    def __init__(
        self,
        *,
        method: str = "korn_graubard",
        variance: Any = "taylor",
        statistic: str = "proportion",
        missing: str = "raise",
        lonely: str = "raise",
    ) -> None:
        self.method = method
        self.variance = variance
        self.statistic = statistic
        self.missing = missing
        self.lonely = lonely

    def _check_options(self) -> None:
        super()._check_options()
        check_choice("method", self.method, ("korn_graubard", "wilson", "logit"))

    def _infer(self, analysis: Analysis, sample: Sample) -> Inference:
        return ShareLimits.of(self.method, analysis, self._student(analysis, sample))
