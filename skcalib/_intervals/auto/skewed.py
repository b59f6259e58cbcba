"""The limits of each result, given its shape: steps 5 and 6 of docs/methods/auto.md.

On the side where the skewness γ is assumed, a limit lies

    t + γ (2z² + 1)/6 + γ² z³

inflated standard errors from the estimate. The second term is Edgeworth's. The third stands for
the higher ones, and keeps the sum rising in γ.
"""

from dataclasses import field

import numpy as np
from scipy.special import expit, logit

from skcalib._intervals.auto.binomial import Binomial
from skcalib._intervals.auto.giants import Giants
from skcalib._intervals.auto.shape import Shape
from skcalib._intervals.inference import Inference, critical_value
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask, Tail


@record
class Skewed(Inference):
    """Limits that follow the shape; `binomial` serves the results marked `is_binary`."""

    shape: Shape
    #: The least and the greatest value of each result.
    possible: Floats
    is_binary: Mask = field(default_factory=lambda: np.zeros((1, 1), dtype=bool), kw_only=True)
    binomial: Binomial | None = field(default=None, kw_only=True)
    giants: Giants | None = field(default=None, kw_only=True)
    #: Whether the statistic lies between two bounds, near which its variance vanishes.
    is_logistic: bool = field(default=False, kw_only=True)
    #: Whether it is positive, with a standard error that grows in proportion to it.
    is_positive_ratio: bool = field(default=False, kw_only=True)

    @property
    def bounds_pooled_df(self) -> bool:
        return True

    @property
    def bounds(self) -> Floats:
        return self.possible

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        t, z, shape = critical_value(self.df, tail), critical_value(np.inf, tail), self.shape
        below, above = (
            shape.inflation * (t + skewness * (2 * z**2 + 1) / 6 + skewness**2 * z**3)
            for skewness in (-shape.left, shape.right)
        )
        low, high = self.spanning(below, above)
        if self.is_logistic:
            low, high = (self._on_logistic_scale(limit) for limit in (low, high))
        if self.is_positive_ratio:
            low, high = (self._on_log_scale(limit) for limit in (low, high))
        if self.binomial is not None:
            least, most = self.binomial.limits(tail)
            low, high = np.where(self.is_binary, least, low), np.where(self.is_binary, most, high)
        if self.giants is not None:
            centre = self.estimate + self.giants.shortfall
            half = t * np.hypot(shape.inflation * self.standard_error, self.giants.uncertainty)
            is_fixed = self.standard_error == 0  # As a calibrated total is.
            low = np.where(is_fixed, low, np.minimum(low, centre - half))
            high = np.where(is_fixed, high, np.maximum(high, centre + half))
        return low.clip(*self.possible), high.clip(*self.possible)

    def _on_logistic_scale(self, limit: Floats) -> Floats:
        """Make the move to `limit` on the logistic scale; for a correlation, that is Fisher's z."""
        least, width = self.possible[0], self.possible[1] - self.possible[0]
        share, move = (self.estimate - least) / width, (limit - self.estimate) / width
        moved = least + width * expit(logit(share) + move / (share * (1 - share)))
        return np.where((share > 0) & (share < 1) & (move != 0), moved, limit)

    def _on_log_scale(self, limit: Floats) -> Floats:
        """Make the move to `limit` on the logarithmic scale."""
        return np.asarray(self.estimate * np.exp(limit / self.estimate - 1))
