"""The limits of a function f of the results, from those of linear contrasts.

Each linear contrast's limits cut off a half-space of the results' values. The limits of f are its
extremes over what is left. At an extreme θ*, the tangent of f is a linear contrast that is just at
its own limit. So the search starts at the estimates, and repeats two steps:

1. take the gradient g of f at the current point;
2. move to the likeliest values of the results at which g·θ is at its limit.

For a ratio this gives Fieller's interval, and for exp(β) the exponentials of β's limits. If f has
a pole on the way, the limit is infinite; if it changes sign there, so is the other limit.
Points and gradients have a value for each result used.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from skcalib._intervals.base import Joint
from skcalib._intervals.inference import Inference, critical_value
from skcalib._statistics.tangent import Function, results_used, slopes_at
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask, Tail

# With more results than this, their correlations are left out of step 2.
_MOST_CORRELATED = 200
# The search ends when the gradient's direction changes by less than this, or after so many rounds.
_TOLERANCE, _MOST_ROUNDS = 1e-6, 30
# A path is examined at so many points. Where f turns, the grid is refined so many times.
_GRID, _REFINEMENTS = 9, 20
# If f still gains this share of its whole rise in the last five of those, it is unbounded there.
_UNBOUNDED = 1e-3
# A fall by less than this share of f is rounding.
_ROUNDING = 1e-13
# The normal deviate at which a p-value of about 1e-100 is given instead.
_MOST_DEVIATE = 21.0


class Contrasts(NamedTuple):
    """A fit's results, and what it can say of linear contrasts: tables of domains × columns."""

    results: Inference
    limits: Callable[[Floats], Inference]
    covariance: Callable[[Sequence[Floats]], Joint]


@record
class Curved(Inference):
    """The limits of `function`. The estimate and its standard error are the delta method's."""

    function: Function
    contrasts: Contrasts
    used: Mask
    correlation: Floats

    @classmethod
    def of(cls, delta_method: Inference, function: Function, contrasts: Contrasts) -> "Curved":
        """Find the results that `function` uses, and their correlations."""
        results = contrasts.results
        used = results_used(function, results.estimate, results.standard_error)
        correlation, varies = np.eye(used.sum()), used & (results.standard_error > 0)
        if 1 < varies.sum() <= _MOST_CORRELATED:
            tables = np.zeros((varies.sum(), *used.shape))
            tables[:, varies] = np.eye(len(tables))
            covariance = contrasts.covariance(list(tables)).covariance
            errors = np.sqrt(covariance.diagonal())
            block = np.ix_(varies[used], varies[used])
            correlation[block] = np.nan_to_num(covariance / errors / errors[:, None])
        fields = delta_method.estimate, delta_method.standard_error, delta_method.df
        return cls(*fields, function, contrasts, used, correlation)

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        low, high = (self._limit(side, tail) for side in (-1, 1))
        if low == np.inf or high == -np.inf:
            low, high = -np.inf, np.inf
        return np.minimum(low, self.estimate), np.maximum(high, self.estimate)

    def t_values(self, null: float = 0.0) -> Floats:
        side = 1 if self.estimate.item() < null else -1
        scale = self.standard_error.item() or 1.0

        def overshoot(deviate: float) -> float:
            limit = self.limits(ndtr(-deviate))[side > 0].item()
            return float(np.arctan(side * (limit - null) / scale))

        # Widen the bracket step by step: far out, limits are infinite and say little.
        inner, outer = 0.0, 1e-6
        while overshoot(outer) < 0 and inner < _MOST_DEVIATE:
            inner, outer = outer, min(2 * outer + 2, _MOST_DEVIATE)
        deviate = inner if inner in (0, outer) else brentq(overshoot, inner, outer, xtol=1e-9)
        return np.abs(critical_value(self.df, ndtr(-deviate)))

    def _limit(self, side: int, tail: Tail) -> float:
        """Return the lower limit (`side` −1) or the upper (+1).

        It is the opposite infinity if the function passes through a pole to the other sign.
        """
        results = self.contrasts.results
        start, errors = results.estimate[self.used], results.standard_error[self.used]
        room = np.array([limit[self.used] for limit in results.limits(tail)]) - start

        def height(point: Floats) -> float:
            values = results.estimate.copy()
            values[self.used] = point
            return side * self.function(values)

        gradient = slopes_at(height, start, errors)
        heights: list[float] = []
        for _ in range(_MOST_ROUNDS):
            table = np.zeros(self.used.shape)
            table[self.used] = gradient
            linear = self.contrasts.limits(table)
            rise = (linear.limits(tail)[1] - linear.estimate).item()
            if not 0 < rise < np.inf:
                return side * (height(start) + rise)
            move = self._likeliest_move(gradient, rise, room)
            if (peak := _peak_on_path(height, start, move)) is not None:
                return side * (peak if np.isinf(peak) else max([peak, *heights]))
            heights.append(height(start + move))
            last, gradient = gradient, slopes_at(height, start + move, errors)
            if not _angle(last, gradient, room) > _TOLERANCE:
                return side * heights[-1]
        return side * max(heights)

    def _likeliest_move(self, gradient: Floats, rise: float, room: Floats) -> Floats:
        """Return a move with `gradient` · move = `rise`, within the results' limits if it can."""
        ahead = np.where(gradient > 0, room[1], room[0])
        errors = self.contrasts.results.standard_error[self.used]
        scales = np.abs(np.where(np.isfinite(ahead), ahead, errors))
        direction = scales * (self.correlation @ (scales * gradient))
        move = np.nan_to_num(direction * rise / (gradient @ direction)).clip(*room)
        # What the limits cut off is shared among the results that still have room.
        spare = np.where(np.isfinite(ahead) & (gradient != 0), ahead - move, 0)
        move += spare * np.nan_to_num((rise - gradient @ move) / (gradient @ spare)).clip(-1, 1)
        if not gradient @ move > 0:  # Tied values can leave quantiles no room at all.
            move = errors**2 * gradient
        return np.asarray(move * rise / (gradient @ move))


def _angle(first: Floats, second: Floats, room: Floats) -> float:
    """Return about the angle between two gradients, with each result in units of its interval."""
    widths = np.where(np.isfinite(room).all(axis=0), room[1] - room[0], 0)
    first, second = (g * widths / np.linalg.norm(g * widths) for g in (first, second))
    return float(np.linalg.norm(first - second))


def _peak_on_path(height: Callable[[Floats], float], start: Floats, move: Floats) -> float | None:
    """Return the first peak of `height` from `start` to `start` + `move`; None if it only rises.

    At a pole that is infinite, with the sign that `height` has beyond the pole.
    """
    near, far = 0.0, 1.0
    peaks: list[float] = []
    for _ in range(_REFINEMENTS):
        places = np.linspace(near, far, _GRID)
        heights = np.array([height(start + place * move) for place in places])
        is_rising = np.diff(heights) >= -_ROUNDING * np.abs(heights[:-1])
        if is_rising.all() and not peaks:
            return None
        top = _GRID - 1 if is_rising.all() else int(is_rising.argmin())
        peaks.append(heights[top])
        near, far = places[max(top - 1, 0)], places[min(top + 1, _GRID - 1)]
    significant = _UNBOUNDED * (peaks[-1] - height(start))
    if peaks[-1] - peaks[-6] <= significant < np.inf:
        return float(peaks[-1])
    return -np.inf if (heights < min(height(start), 0) - abs(height(start))).any() else np.inf
