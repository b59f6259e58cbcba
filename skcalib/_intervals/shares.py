"""Limits for a share that stay between 0 and 1."""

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

_ROUNDING = 1e-12


def _wilson_limits(share: Floats, size: Floats, t: Floats) -> tuple[Floats, Floats]:
    """Return Wilson's limits for a sample of an effective `size`."""
    pull = t**2 / size
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - half) / (1 + pull), (share + pull / 2 + half) / (1 + pull)


def beta_limits(share: Floats, size: Floats, tail: float) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's limits for a sample of an effective `size`."""
    hits, misses = size * share, size * (1 - share)
    return (
        np.where(share > 0, betaincinv(hits, misses + 1, tail), 0.0),
        np.where(share < 1, 1 - betaincinv(misses, hits + 1, tail), 1.0),
    )


def adjusted_size(size: Floats, n: Floats, df: Floats, tail: Tail) -> Floats:
    """Return Korn and Graubard's effective size, for a variance on `df` degrees of freedom."""
    point = np.minimum(tail, 0.4999)  # Both quantiles are zero at one half.
    return size * (critical_value(n - 1, point) / critical_value(df, point)) ** 2


def _likelihood_limits(share: Floats, size: Floats, t: Floats) -> tuple[Floats, Floats]:
    """Return where the binomial deviance of a sample of an effective `size` reaches t²."""
    allowed = t**2 / (2 * size)
    inner = np.broadcast_to(share, (2, *np.broadcast_shapes(share.shape, allowed.shape)))
    outer = np.array([0.0, 1.0])[:, None, None]
    for _ in range(70):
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
        is_whole = (np.minimum(share, 1 - share) <= _ROUNDING) & ~outside
        share = np.where(is_whole, share.round(), share)
        error = np.where(is_whole, 0.0, student.standard_error)
        n = n_sampled = analysis.n.astype(float)
        weight, known = np.ones_like(n), np.zeros_like(share)
        if not analysis.sampled_strata.all():
            sampled = analysis.sampled_strata[analysis.chain.design.first_draw.row_stratum]
            total, weights = analysis.domains.total, analysis.chain.weights
            certain = weights * ~sampled / analysis.domains.per_row(total(weights))
            n_sampled, weight = total(sampled.astype(float))[:, None], 1 - total(certain)[:, None]
            known = np.column_stack(
                [total(certain * y) for y in analysis.statistic.outcomes.columns]
            )
        rest = (share - known) / weight
        at_edge = (outside | (np.minimum(rest, 1 - rest) <= 1e3 * _ROUNDING)) & (n_sampled > 0)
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
            np.where(self.at_edge, self.known + self.weight * e, np.where(is_fixed, share, i))
            for i, e in zip(inner, edge, strict=True)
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
