"""A function of the results, as its value and its derivatives there."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skcalib._inputs.coefficients import read_coefficients
from skcalib._inputs.options import is_number
from skcalib._statistics.base import Statistic
from skcalib._statistics.labels import name_results, result_index
from skcalib._support.typing import Floats, Mask

# A derivative's step, in standard errors.
_STEP = 1e-3

#: A function of the results, which it takes as domains × columns. NaN where it is undefined.
Function: TypeAlias = Callable[[Floats], float]


class Tangent(NamedTuple):
    """The value, the derivatives as domains × columns, and the function if one was given."""

    value: float
    table: Floats
    function: Function | None = None


def read_contrast(contrast: Any, statistic: Statistic, values: Floats, errors: Floats) -> Tangent:
    """Read coefficients or a function, for results with these values and standard errors."""
    index = result_index(statistic)
    if callable(contrast):
        tangent = _differentiate(_on_arrays(contrast, index), values, errors)
    else:
        table = read_coefficients(contrast, index, values.shape)
        tangent = Tangent(float(table[table != 0] @ values[table != 0]), table)
    undefined = (tangent.table != 0) & ~np.isfinite(errors)
    if undefined.any():
        raise ValueError(
            f"The contrast uses {name_results(statistic, undefined)}, which has no finite "
            "standard error."
        )
    return tangent


def slopes_at(
    function: Function, point: Floats, errors: Floats, used: Mask | None = None
) -> Floats:
    """Return the derivatives at any `point`, by central differences; 0 for results not `used`."""
    slopes, steps = np.zeros(point.shape), _steps(point, errors) / 10
    for place in map(tuple, np.argwhere((steps > 0) & (True if used is None else used))):
        above, below = point.copy(), point.copy()
        above[place] += steps[place]
        below[place] -= steps[place]
        slopes[place] = (function(above) - function(below)) / (above[place] - below[place])
    return slopes


def results_used(function: Function, values: Floats, errors: Floats) -> Mask:
    """Mark the results that `function` depends on.

    It looks beside the estimates, since a/b does not change with b while a is exactly 0.
    """
    beside = values + _steps(values, errors) * np.linspace(1, 2, values.size).reshape(values.shape)
    return np.asarray((slopes_at(function, beside, errors) != 0) & np.isfinite(errors))


def _steps(values: Floats, errors: Floats) -> Floats:
    """Return steps that are small beside the standard errors, yet not lost in rounding."""
    has_error = np.isfinite(errors) & (errors > 0)
    steps = np.where(has_error, _STEP * errors, 1e-6 * (np.abs(values) + (values == 0)))
    return np.maximum(steps, 1e-10 * np.abs(values))


def _on_arrays(function: Callable[[pd.Series], Any], index: pd.Index) -> Function:
    def evaluate(values: Floats) -> float:
        try:
            value = function(pd.Series(values.ravel(), index, copy=True, name="estimate"))
        except KeyError as error:
            raise ValueError(
                f"The function asks for {error}, but the results are {index[:6].tolist()}"
                f"{' and more' if len(index) > 6 else ''}."
            ) from None
        if np.size(value) != 1 or not is_number(number := np.asarray(value).item()):
            raise ValueError(f"The function must return one number; got {value!r}.")
        return float(number)

    return evaluate


def _differentiate(function: Function, values: Floats, errors: Floats) -> Tangent:
    """Take central differences at two steps, and extrapolate them to a step of zero."""
    value, table = function(values), np.zeros(values.shape)
    if not np.isfinite(value):
        raise ValueError(f"The function is {value} at the estimates; it must be finite there.")
    steps = _steps(values, errors)
    for place in map(tuple, np.argwhere(steps > 0)):
        points = np.array([values] * 4)
        points[(slice(None), *place)] += steps[place] * np.array([1, -1, 2, -2])
        x, f = points[(slice(None), *place)], [function(point) for point in points]
        near, far = (f[0] - f[1]) / (x[0] - x[1]), (f[2] - f[3]) / (x[2] - x[3])
        table[place] = (4 * near - far) / 3
        # A kink shows as a second difference that grows with the step, and not with its square.
        bend = 4 * (f[0] + f[1] - 2 * value) - (f[2] + f[3] - 2 * value)
        if not abs(bend) <= 0.05 * np.abs(np.subtract(f, value)).max() + 1e-12 * abs(value):
            raise ValueError(
                "The function is not smooth at the estimates, so the delta method gives it no "
                "standard error."
            )
    if not table.any():
        raise ValueError("The function does not change with the results.")

    def where_defined(point: Floats) -> float:
        try:
            return function(point)
        except (ArithmeticError, ValueError):  # As math.log raises below zero.
            return np.nan

    return Tangent(value, table, where_defined)
