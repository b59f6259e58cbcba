"""Results that no replicate moves, and which of three reasons holds for each.

1. The result is *exact*: its linearised variance is zero too, as a constant's mean has.
2. It is *fixed*: the publisher calibrated every supplied replicate to it.
3. It is a mean *within one unit* that supplied replicates hide. Each replicate multiplies all of
   the domain's weights by one factor, so the variance cannot be estimated.

Published weights are rounded, so the last two move a little. Rounding to a step h gives each
weight an error of variance h²/12. With z_i the derivative of the result by row i's weight, a
replicate's estimate then has an error of variance h²/12 × Σ z_i², and so has the full sample's.
"""

from typing import NamedTuple

import numpy as np

from skcalib._statistics.model import Model
from skcalib._support.typing import Floats, Mask
from skcalib._variance.analysis import Analysis
from skcalib._variance.replicated.schemes import Scheme

# A replicate that differs from the estimate by less than this share of it has not moved it:
# calibration stops at about this precision.
_STILL = 1e-7
# A linearised standard error below this share of the estimate is floating-point error.
_EXACT = 1e-12
# A domain's base has moved if some replicate changes it by more than this share.
_BASE_MOVES = 1e-3
# The full sample's rounding error enters every square, so it does not average out. It is allowed
# this many standard deviations.
_ROUNDING_DEVIATIONS = 5
# The next two are shares of the gross error √Σ (w z)², which rows drawn independently would give.
# A standard error below the first is no more than single precision or a calibration leaves.
_ALWAYS_ROUNDING = 1e-6
# One above the second, a design effect of 0.001, is kept however coarse the rounding is.
_NEVER_ROUNDING = 0.03


class Unmoved(NamedTuple):
    """A mark for each result, domains × columns, by the reason that it does not move."""

    is_exact: Mask
    is_fixed: Mask
    is_in_one_unit: Mask


def find_unmoved(
    analysis: Analysis,
    scheme: Scheme,
    scales: Floats,
    values: Floats,
    bases: Floats,
    n_failures: int,
) -> Unmoved:
    """Sort the results by the replicates' `values` and `bases`; `n_failures` have neither."""
    full = analysis.estimate
    is_still = _largest_change(values, full.values) <= _STILL * np.abs(full.values)
    is_exact = nowhere = np.zeros_like(is_still)
    if is_still.any():
        is_exact = is_still & (analysis.scores.variance <= (_EXACT * full.values) ** 2)
    if not scheme.hides_design:
        return Unmoved(is_exact, nowhere, nowhere)
    is_held = _is_held(analysis, scheme.rounding_step, scales, values, is_still)
    base_moves = _largest_change(bases, full.bases) > _BASE_MOVES * np.abs(full.bases)
    base_moves |= np.isnan(bases).sum(axis=0) > n_failures
    # A coefficient can rest on one unit while the base of the whole model stays put.
    may_be_one_unit = base_moves[:, None] | isinstance(full.statistic, Model)
    is_in_one_unit = is_held & ~is_exact & may_be_one_unit & full.statistic.is_centred
    is_fixed = is_held & ~is_in_one_unit
    is_fixed[is_fixed] = np.isnan(values[:, is_fixed]).sum(axis=0) == n_failures
    return Unmoved(is_exact, is_fixed, is_in_one_unit)


def _largest_change(table: Floats, centres: Floats) -> Floats:
    """Return how far any replicate lies from `centres`, without a copy of the `table`."""
    most, least = (f.reduce(table, axis=0, initial=np.nan) for f in (np.fmax, np.fmin))
    return np.asarray(np.fmax(np.fmax(most - centres, centres - least), 0))


def _is_held(
    analysis: Analysis, step: float, scales: Floats, values: Floats, is_still: Mask
) -> Mask:
    """Mark the results whose rows differ, but which move by no more than rounding explains."""
    full, is_held = analysis.estimate, np.zeros_like(is_still)
    squares = scales.sum() * (1 + _ROUNDING_DEVIATIONS**2) * step**2 / 12
    for column in range(full.values.shape[1]):
        estimates, gross = full.values[:, column], analysis.gross_error(column)
        changes = values[:, :, column] - estimates
        error = np.sqrt(scales @ np.nan_to_num(changes, copy=False) ** 2)
        is_rounding = is_still[:, column] | (error <= _ALWAYS_ROUNDING * gross)
        # A statistic that has no scores has NaN for `gross`, and is judged by `is_still` alone.
        is_ruled_out = (error > _NEVER_ROUNDING * gross) | (gross <= _EXACT * np.abs(estimates))
        if step and not is_ruled_out.all():
            is_rounding |= error**2 <= squares * analysis.domains.total(full.scores(column) ** 2)
        is_held[:, column] = is_rounding & ~is_ruled_out
    return is_held
