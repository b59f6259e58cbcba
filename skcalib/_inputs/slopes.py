"""The derivative of a model's matrix M in one numeric column x, row by row.

It is (M(high) − M(low)) / (high − low), where high and low lie a small step from x. They stop at
the ends of the fitted range, beyond which a spline is not defined. M is rows × coefficients.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skcalib._inputs.factors import interact
from skcalib._support.grouping import to_dense
from skcalib._support.typing import Floats, Mask

# The step, relative to the column's size. It is near the cube root of the machine's precision,
# which balances rounding against curvature.
_STEP = 1e-5
# A value nearer to 0 than this many standard deviations gets no smaller a step.
_NEAR_ZERO = 1e-3
# Halving the step doubles the quotient across a jump, and multiplies that of a square root at 0
# by 1.41. A term that has a slope stays near 1.
_STEEPENING = 1.2


class Range(NamedTuple):
    """A column's extremes and standard deviation in the fitted rows."""

    least: float
    most: float
    deviation: float


def differentiate(
    matrix_of: Callable[[Floats], Any], x: Floats, fitted: Range | None
) -> tuple[Any, Mask]:
    """Return the derivative, and mark the matrix's columns that jump or are vertical at an x."""
    if fitted is None or fitted.least == fitted.most:
        fitted = Range(-np.inf, np.inf, np.abs(x).max() or 1.0)
    least, most, deviation = fitted
    # A small value gets a small step, so that log(x) is accurate over a wide range.
    step = _STEP * np.clip(np.abs(x), _NEAR_ZERO * deviation, deviation)

    def quotient(step: Floats) -> Any:
        low = np.where(x >= least, np.maximum(x - step, least), x - step)
        high = np.where(x <= most, np.minimum(x + step, most), x + step)
        return interact([matrix_of(high) - matrix_of(low), 1 / (high - low)[:, None]])

    slopes = quotient(step)
    return slopes, _largest(slopes) > _STEEPENING * _largest(quotient(2 * step))


def _largest(matrix: Any) -> Floats:
    """Return each column's largest absolute value."""
    return to_dense(abs(matrix).max(axis=0)).ravel()
