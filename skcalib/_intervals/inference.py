"""What an interval hands back: estimates, and a way to get their limits."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from skcalib._statistics.base import Statistic
from skcalib._support.grouping import some
from skcalib._support.records import record
from skcalib._support.typing import Floats, Result, Tail
from skcalib._variance.analysis import Analysis

# The logarithm of the least p-value that is sought, 1e-100.
_LEAST_LOG_TAIL = -230.0


class ConfidenceInterval(NamedTuple):
    """The limits of an interval: floats for one result, arrays for several.

    Attributes
    ----------
    low : float or ndarray
        The lower limit.
    high : float or ndarray
        The upper limit.

    See Also
    --------
    AutoInterval.confidence_interval : Returns these limits, as every estimator does.

    References
    ----------
    Neyman, J. (1937). Outline of a theory of statistical estimation based on the classical theory
    of probability. Philosophical Transactions of the Royal Society A, 236, 333–380.
    """

    low: Result
    high: Result


def critical_value(df: Floats | float, tail: Tail) -> Floats:
    """Return the t quantile that leaves `tail` above it; NaN for df of 0."""
    value: Floats = -stdtrit(df, tail)
    return value


@record
class Inference:
    """Student's t limits. Other intervals override `limits`.

    The arrays are domains × columns; `df` may be a single column. `attributes` holds the
    interval's fitted attributes by name, each with the leading axes of ``estimate_``. `restated`
    is the analysis that it worked on, if that is not the one that it was given.
    """

    estimate: Floats
    standard_error: Floats
    df: Floats
    attributes: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    restated: Analysis | None = field(default=None, kw_only=True)

    @property
    def blocks(self) -> Sequence["Inference"]:
        """The inferences whose columns make up this one: itself, unless they were fitted apart."""
        return [self]

    @property
    def bounds_pooled_df(self) -> bool:
        """Whether pooling keeps at least the lesser of its two variances' degrees of freedom."""
        return False

    @property
    def working(self) -> "Inference":
        """The inference on the scale of the scores."""
        return self

    @property
    def slopes(self) -> Floats:
        """How far each result moves with its value on that scale."""
        return np.ones(self.estimate.shape)

    @property
    def bounds(self) -> Floats:
        """The least and the greatest value that the limits are held to."""
        return np.array([np.full(self.estimate.shape, end) for end in (-np.inf, np.inf)])

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        """Return the limits that each miss with probability `tail`."""
        multiple = critical_value(self.df, tail)
        return self.spanning(multiple, multiple)

    def t_values(self, null: float = 0.0) -> Floats:
        """Return for each result the t, on `df`, whose interval just reaches `null`."""
        if type(self).limits is Inference.limits:
            return np.abs((self.estimate - null) / self.standard_error)
        inner, outer = np.full((2, *self.estimate.shape), [[[np.log(0.5)]], [[_LEAST_LOG_TAIL]]])
        for _ in range(50):
            middle = (inner + outer) / 2
            low, high = self.limits(np.exp(middle))
            excludes = (low > null) | (high < null)
            inner, outer = np.where(excludes, middle, inner), np.where(excludes, outer, middle)
        is_undefined = np.isnan(low + high) & (low != -high)
        return np.where(is_undefined, np.nan, np.abs(critical_value(self.df, np.exp(inner))))

    def p_values(self) -> Floats:
        """Return the least two-sided alpha at which each interval leaves out zero."""
        return np.asarray(2 * stdtr(self.df, -self.t_values()))

    def spanning(self, below: Floats, above: Floats) -> tuple[Floats, Floats]:
        """Return limits so many standard errors below and above the estimate."""
        exact = self.standard_error == 0
        if some(exact):
            below, above = np.where(exact, 0, below), np.where(exact, 0, above)
        return (
            self.estimate - below * self.standard_error,
            self.estimate + above * self.standard_error,
        )


@record
class Woodruff(Inference):
    """Limits for the shares at or below quantiles, turned into values."""

    shares: Inference
    statistic: Statistic

    @classmethod
    def of(cls, shares: Inference, analysis: Analysis) -> "Woodruff":
        """Wrap `shares`. The standard error is the one that a 95% t interval implies."""
        statistic = analysis.statistic
        # At the sample's largest value the share is 1, which has no variance to show.
        is_top = (shares.estimate > 1 - 1e-12) & analysis.is_uncertain
        low, high = map(statistic.invert, Inference.limits(shares, 0.025))
        error = (high - low) / (2 * critical_value(shares.df, 0.025))
        error[shares.standard_error == 0] = 0
        error[is_top] = np.nan
        levels = statistic.anchors(shares.estimate)
        values = statistic.invert(levels)
        error[(levels % 1 == 0) & analysis.is_uncertain & ~np.isnan(values)] = np.inf
        return cls(values, error, shares.df, shares, statistic, attributes=shares.attributes)

    @property
    def working(self) -> Inference:
        return self.shares

    @property
    def bounds_pooled_df(self) -> bool:
        return self.shares.bounds_pooled_df

    @property
    def slopes(self) -> Floats:
        # A quantile falls as the share below a fixed value rises.
        error = self.standard_error
        return np.where(error > 0, -error / self.shares.standard_error, 0.0)

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        is_undefined = np.isnan(self.standard_error) & (self.shares.standard_error == 0)
        low, high = (np.where(is_undefined, np.nan, share) for share in self.shares.limits(tail))
        # The population's extremes lie at or beyond the sample's, by no one knows how much.
        levels = self.statistic.anchors(self.estimate)
        is_extreme = (levels % 1 == 0) & np.isinf(self.standard_error)
        low = np.where(is_extreme, 2 * levels - 1, low)
        high = np.where(is_extreme, 2 * levels, high)
        return self.statistic.invert(low), self.statistic.invert(high)
