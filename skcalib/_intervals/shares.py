"""Limits for a share that stay between 0 and 1.

An estimated share p with the variance v has the *effective size* p (1 − p)/v: the number of
independent rows that would give it that variance. Each method but the logit puts that size into an
interval for a binomial share. The logit method is Student's on the scale log(p/(1 − p)).

Arrays are domains × columns, or domains × 1 where a domain's columns share the value.
"""

from typing import Any

import numpy as np
from scipy.special import betaincinv, expit, logit, rel_entr

from skcalib._intervals.base import Rule, SpecialRule, Student
from skcalib._intervals.inference import Inference, critical_value
from skcalib._statistics.base import Statistic
from skcalib._statistics.labels import name_results
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask, Tail
from skcalib._variance.analysis import Analysis
from skcalib.exceptions import WeightWarning

# A share this close to 0 or 1 is 0 or 1.
_ROUNDING = 1e-12
# The same, for a share from which the strata taken whole have been subtracted.
_ROUNDING_OF_REST = 1e-9
# Student's quantiles are all zero at one half, so their ratio is taken at no larger tail.
_LARGEST_TAIL = 0.4999
# Halving the distance to a limit this often leaves nothing that a float can show.
_BISECTIONS = 70


def _wilson_limits(share: Floats, size: Floats, t: Floats) -> tuple[Floats, Floats]:
    """Return Wilson's limits for a sample of an effective `size`."""
    shift = t**2 / size
    half = np.sqrt(shift * share * (1 - share) + shift**2 / 4)
    return (share + shift / 2 - half) / (1 + shift), (share + shift / 2 + half) / (1 + shift)


def beta_limits(share: Floats, size: Floats, tail: float) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's limits for a sample of an effective `size`."""
    hits, misses = size * share, size * (1 - share)
    return (
        np.where(share > 0, betaincinv(hits, misses + 1, tail), 0.0),
        np.where(share < 1, 1 - betaincinv(misses, hits + 1, tail), 1.0),
    )


def adjusted_size(size: Floats, n: Floats, df: Floats, tail: Tail) -> Floats:
    """Return Korn and Graubard's effective size, for a variance on `df` degrees of freedom."""
    point = np.minimum(tail, _LARGEST_TAIL)
    return size * (critical_value(n - 1, point) / critical_value(df, point)) ** 2


def _likelihood_limits(share: Floats, size: Floats, t: Floats) -> tuple[Floats, Floats]:
    """Return where the binomial deviance of a sample of an effective `size` reaches t²."""
    allowed = t**2 / (2 * size)
    inner = np.broadcast_to(share, (2, *np.broadcast_shapes(share.shape, allowed.shape)))
    outer = np.array([0.0, 1.0])[:, None, None]
    for _ in range(_BISECTIONS):
        middle = (inner + outer) / 2
        is_inside = rel_entr(share, middle) + rel_entr(1 - share, 1 - middle) <= allowed
        inner, outer = np.where(is_inside, middle, inner), np.where(is_inside, outer, middle)
    low, high = np.where(np.isfinite(allowed), inner, np.nan)
    return low, high


def warn_if_outside(statistic: Statistic, share: Floats) -> Mask:
    """Warn about the shares that lie outside 0 to 1, and return them."""
    outside = (share < -_ROUNDING) | (share > 1 + _ROUNDING)
    if outside.any():
        warn(
            f"The estimated proportion for {name_results(statistic, outside)} is outside 0 to 1, "
            "as negative weights or a working model can make it. Its limits are those of an "
            "estimate at the nearer end. Use RakingCalibrator or ratio_bounds.",
            WeightWarning,
        )
    return outside


@record
class ShareLimits(Inference):
    """Limits from an effective sample size.

    Where a domain's sampled rows are all 0 or all 1 (`at_edge`), their number `n_sampled` is
    that size. They hold `weight` of the domain, and strata taken whole add a `known` share.
    """

    method: str
    n: Floats
    at_edge: Mask
    n_sampled: Floats
    weight: Floats
    known: Floats

    @classmethod
    def of(cls, method: str, analysis: Analysis, student: Inference) -> "ShareLimits":
        """Start from Student's standard error and degrees of freedom."""
        share = student.estimate
        outside = warn_if_outside(analysis.statistic, share)
        is_0_or_1 = (np.minimum(share, 1 - share) <= _ROUNDING) & ~outside
        share = np.where(is_0_or_1, share.round(), share)
        error = np.where(is_0_or_1, 0.0, student.standard_error)
        n = n_sampled = analysis.n.astype(float)
        weight, known = np.ones_like(n), np.zeros_like(share)
        if not analysis.sampled_strata.all():
            sampled = analysis.sampled_strata[analysis.chain.design.first_draw.row_stratum]
            total, weights = analysis.domains.total, analysis.chain.weights
            certain = np.where(sampled, 0.0, weights) / analysis.domains.per_row(total(weights))
            n_sampled, weight = total(sampled)[:, None], 1 - total(certain)[:, None]
            known = np.column_stack(
                [total(certain * y) for y in analysis.statistic.outcomes.columns]
            )
        rest = (share - known) / weight
        at_edge = (outside | (np.minimum(rest, 1 - rest) <= _ROUNDING_OF_REST)) & (n_sampled > 0)
        n_sampled = np.where(analysis.is_fixed, 0, n_sampled)  # Nothing is left to chance.
        return cls(share, error, student.df, method, n, at_edge, n_sampled, weight, known)

    def limits(self, tail: float) -> tuple[Floats, Floats]:
        """Return the limits of `method`."""
        share, error = self.estimate.clip(0, 1), self.standard_error
        t, size = critical_value(self.df, tail), share * (1 - share) / error**2
        rest = ((share - self.known) / self.weight).clip(0, 1).round()
        is_fixed = error == 0
        if self.method == "wilson":
            inner = _wilson_limits(share, size, t)
            edge = _wilson_limits(rest, self.n_sampled, critical_value(np.inf, tail))
        else:
            edge = beta_limits(rest, self.n_sampled, tail)
            if self.method == "logit":
                half = t * error / (share * (1 - share))
                inner = expit(logit(share) - half), expit(logit(share) + half)
            elif self.method == "likelihood":
                # The deviance is over Pearson's dispersion, n/(n − 1), as in R.
                inner = _likelihood_limits(share, size * (1 - 1 / self.n), t)
            else:
                size = adjusted_size(size, self.n, self.df, tail)
                if self.method == "nchs":
                    size = np.minimum(size, self.n)
                inner = beta_limits(share, size, tail)
                is_fixed &= (self.method != "nchs") | (self.n_sampled == 0)
        low, high = (
            np.where(self.at_edge, self.known + self.weight * end, np.where(is_fixed, share, limit))
            for limit, end in zip(inner, edge, strict=True)
        )
        return low.clip(0, share), high.clip(share, 1)


@record
class Shares(SpecialRule):
    """The limits of a named method."""

    method: str
    df: Any

    def infer(self, analysis: Analysis) -> Inference:
        return ShareLimits.of(self.method, analysis, self.for_tests.infer(analysis))

    @property
    def for_tests(self) -> Rule:
        return Student(self.df)
