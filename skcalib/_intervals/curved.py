"""Limits for a nonlinear contrast that follow the function, and not only its tangent."""

from collections.abc import Callable

import numpy as np

from skcalib._intervals.base import contrast_of
from skcalib._intervals.inference import Inference
from skcalib._statistics.tangent import Tangent
from skcalib._support.records import record
from skcalib._support.typing import Floats, Tail
from skcalib._variance.analysis import Analysis

# A function of more results than this is taken to be linear over its interval.
_MOST_RESULTS = 200
_STEPS = np.linspace(0, 1, 9)


@record
class Curved(Inference):
    """The function's values where the results, moving together, bring its tangent to a limit.

    The limits of exp(β) are then the exponentials of those of β.
    """

    linear: Inference
    function: Callable[[Floats], float]
    results: Inference
    #: The likeliest change in each result, for a change of 1 in the tangent.
    direction: Floats

    @classmethod
    def of(
        cls, linear: Inference, analysis: Analysis, fitted: Inference, tangent: Tangent
    ) -> Inference:
        """Bend the `linear` limits."""
        used = (tangent.table != 0) & (fitted.standard_error > 0)
        if tangent.function is None or not 0 < used.sum() <= _MOST_RESULTS:
            return linear
        each = np.zeros((used.sum(), *used.shape))
        each[:, used] = np.eye(len(each))
        correlation = contrast_of(
            analysis, fitted, [Tangent(0.0, own) for own in each]
        ).correlation()
        errors, direction = fitted.standard_error[used], np.zeros(used.shape)
        direction[used] = errors * (correlation @ (errors * tangent.table[used]))
        variance = (direction * tangent.table).sum()
        if not variance > 0:
            return linear
        fields = linear.estimate, linear.standard_error, linear.df
        return cls(*fields, linear, tangent.function, fitted, direction / variance)

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        low, high = (
            self._follow((own - self.estimate).item(), tail) for own in self.linear.limits(tail)
        )
        return np.array([[low]]), np.array([[high]])

    def _follow(self, move: float, tail: Tail) -> float:
        """Go along the path. Where it turns back or breaks, the tangent's limit holds at least."""
        straight = self.estimate.item() + move
        if not np.isfinite(move) or not move:
            return straight
        start, (least, most) = self.results.estimate, self.results.bounds
        end = start + move * self.direction
        if (is_impossible := (end < least) | (end > most)).any():  # These stop at their own limits.
            end = np.where(is_impossible, end.clip(*self.results.limits(tail)), end)
        values = np.array([self.function(start + k * (end - start)) for k in _STEPS])
        is_onward = np.diff(values) * np.sign(move) > 0
        if is_onward.all():
            return float(values[-1])
        reached = values[is_onward.argmin()]
        return float(max(straight, reached) if move > 0 else min(straight, reached))
