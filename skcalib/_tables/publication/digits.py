"""How many digits a number shows, and in which unit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skcalib._tables.publication.content import Cell

_PERCENT = 0.01
_UNIT_NAMES = {1e3: "thousands", 1e6: "millions"}
# A total is shown in a unit if the largest has this many of them, and the smallest that many.
_LARGEST_IN_UNITS, _SMALLEST_IN_UNITS = 10_000, 10
# The significant digits of an estimate that has no standard error, and the most that any shows.
_EXACT_DIGITS, _MOST_DIGITS = 4, 7
# A standard error this far below its estimate is rounding, as for a total that was calibrated.
_ROUNDING = 1e-7


class Format(NamedTuple):
    """A number is shown as a multiple of `unit`, with so many `decimals`."""

    decimals: int
    unit: float = 1.0
    #: Values below this are shown as "<" and itself.
    floor: float | None = None

    @property
    def is_percent(self) -> bool:
        """Whether it shows shares as percentages."""
        return self.unit == _PERCENT

    @property
    def unit_name(self) -> str:
        """The unit as a word, such as "thousands"; empty for none."""
        return _UNIT_NAMES.get(self.unit, "")

    def text(self, value: float) -> str:
        """Write a number."""
        if math.isnan(value):
            return "n/a"
        if math.isinf(value):
            return "∞" if value > 0 else "-∞"
        if self.floor is not None and value < self.floor:
            return f"<{self.floor:g}"
        return f"{value / self.unit:z,.{self.decimals}f}"


WHOLE = Format(0)
P_VALUE = Format(3, floor=0.001)
DIFFERENCE = Format(2)


def amount_format(overall: Cell, cells: Sequence[Cell]) -> Format:
    """Let the last digit be worth at most half of the overall standard error.

    If the overall estimate has none, the median of the other cells' serves.
    """
    size = max((abs(cell.estimate) for cell in cells if np.isfinite(cell.estimate)), default=0.0)
    if size == 0:
        return WHOLE
    errors = [cell.standard_error for cell in cells if _varies(cell)]
    if not errors:
        return Format(max(_place(size) + _EXACT_DIGITS - 1, 0))
    error = overall.standard_error if _varies(overall) else float(np.median(errors))
    return Format(max(min(_place(error / 2), _place(size) + _MOST_DIGITS - 1), 0))


def percent_format(overall: Sequence[Cell], printed: Sequence[Cell]) -> Format:
    """Show one decimal, or more if the overall errors or the smallest share would round to 0."""
    needs = [cell.estimate for cell in printed if cell.estimate > 0]
    if errors := [cell.standard_error for cell in overall if _varies(cell)]:
        needs.append(max(errors))
    decimals = _place(min(needs, default=1.0) / _PERCENT)
    return Format(min(max(decimals, 1), _EXACT_DIGITS), _PERCENT)


def total_format(printed: Sequence[Cell], *, is_count: bool) -> Format:
    """Show large totals in thousands or millions, and large counts in thousands."""
    sizes = [abs(cell.estimate) for cell in printed if cell.estimate != 0]
    if not sizes:
        return WHOLE
    for unit in (1e3,) if is_count else (1e6, 1e3):
        if max(sizes) >= _LARGEST_IN_UNITS * unit and min(sizes) >= _SMALLEST_IN_UNITS * unit:
            return Format(0, unit)
    # Counts are whole, unless the weights were scaled to add up to 1 or so.
    is_whole = is_count and max(sizes) >= _SMALLEST_IN_UNITS
    return WHOLE if is_whole else amount_format(printed[0], printed)


def _varies(cell: Cell) -> bool:
    return bool(_ROUNDING * abs(cell.estimate) < cell.standard_error < np.inf)


def _place(value: float) -> int:
    """Return the decimal place of a number's first digit: 2 for 0.034, and −1 for 34."""
    return -math.floor(math.log10(value))
