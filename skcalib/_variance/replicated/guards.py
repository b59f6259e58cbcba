"""Checks that supplied columns are replicate weights of the sample.

They judge *factors*, a replicate's weight over the full weight, as rows × replicates. They use
quantiles over a `RowSample`, so that rounding, recalibration and a few odd rows neither set them
off nor defeat them. What has only one reading is refused; what might be honest gives a warning.

The thresholds are not from theory. Each lies between what honest and faulty files give, plain,
rounded and raked, and tests/variance/replicated/test_guards.py holds both sorts.
"""

import numpy as np

from skcalib._support.messages import warn
from skcalib._support.typing import Floats
from skcalib._variance.replicated.columns import WeightColumns
from skcalib._variance.replicated.kind_guards import (
    DROPPED,
    OVERRIDE,
    DeclaredScheme,
    check_fay,
    check_unstratified,
    check_variation,
)
from skcalib._variance.replicated.row_sample import RowSample
from skcalib.exceptions import VarianceWarning

# Calibration can take a full weight just below zero and leave its replicates just above. It does
# not take it further down than this share of the mean weight.
_JUST_BELOW_ZERO = 0.25

# A column stands out if its distance from the others exceeds a floor plus a multiple of the median
# column's distance. There are two distances: between the factors' quantiles, and `_discord`.
_QUANTILES_FLOOR, _QUANTILES_MULTIPLE = 0.1, 6
_DISCORD_FLOOR, _DISCORD_MULTIPLE = 0.15, 4
# `_discord` compares every pair of about this many rows. It clips their factors to this range, so
# that one wild value does not decide which rows are alike.
_PAIRED_ROWS = 200
_USUAL_FACTORS = (-1, 5)

# A column that stands out is a replicate all the same if it moves whole units. Then:
# no weight in it is over this multiple of the largest full weight;
_LARGEST_GROWTH = 20
# if it keeps under this share of the rows, and the sum of the weights to within this share, little
# was left to recalibrate, and its factors can be anything;
_FEW_KEPT, _SAME_SUM = 0.8, 0.02
# its factors are no rougher than its weights, give or take this much (see `_roughness`);
_ROUGHNESS_SLACK = 0.1
# if it drops no row, its factors are this smooth, and lie on both sides of 1 to within this much;
_SMOOTH, _NEAR_ONE = 0.02, 0.05
# if it drops a large unit, recalibration blurs them up to this roughness, about a median factor
# in this range.
_BLURRED, _MEDIAN_FACTORS = 0.15, (0.5, 10)

# The columns' mean sum, over the full weights' sum, lies in this range if they are whole weights.
_LEAST_SUM, _MOST_SUM = 0.8, 1.25
# In the median row, the mean factor lies this close to 1.
_OFF_CENTRE = 0.1
# Both of those means are allowed this many of their standard errors besides.
_STANDARD_ERRORS = 3


def check_replicates(
    columns: WeightColumns,
    weights: Floats,
    totals: Floats,
    sample: RowSample,
    scales: Floats,
    declared: DeclaredScheme,
) -> None:
    """Run every check; `weights` are the full sample's, and `totals` holds each column's sum."""
    _check_odd_rows(columns, weights)
    sum_ratios = totals / weights.sum()
    _check_strays(columns, weights, sum_ratios, sample.factors, declared)
    _check_scale(sum_ratios)
    heavy = sample.heavier_half()
    if declared.kind == "brr":
        check_fay(heavy.factors, declared.fay)
    if declared.kind == "jackknife":
        check_unstratified(heavy)
    if _are_centred(sample.factors) and declared.kind is not None:
        check_variation(heavy, scales, declared)


def _check_odd_rows(columns: WeightColumns, weights: Floats) -> None:
    """Check the rows whose full weight is zero or negative against their replicates."""
    rows = np.flatnonzero(weights <= 0)
    if not len(rows):
        return
    is_zero, negative = weights[rows] == 0, rows[weights[rows] < 0]
    least, most = np.full(len(negative), np.inf), np.full(len(negative), -np.inf)
    are_few = len(rows) * columns.shape[0] <= columns.numbers_at_once
    replicates = columns.take(rows).T if are_few else (column[rows] for column in columns)
    for title, values in zip(columns.titles, replicates, strict=True):
        if values[is_zero].any():
            raise ValueError(
                f"{title} gives weight to a row whose sample_weight is 0. Check that "
                "the two belong together."
            )
        least, most = np.minimum(least, values[~is_zero]), np.maximum(most, values[~is_zero])
    full = weights[negative]
    is_whole = full == np.rint(full)
    is_marginal = ~is_whole & (full > -_JUST_BELOW_ZERO * weights.mean())
    is_code = ((least == most) & is_whole) | ((least >= 0) & ~is_marginal)
    if is_code.any():
        row = negative[is_code.argmax()]
        raise ValueError(
            f"sample_weight is negative in row {row} (counting from 0), but its replicates do "
            f"not vary about {weights[row]:g}, as they would after a linear calibration. "
            "Check for missing-value codes."
        )


def _check_strays(
    columns: WeightColumns,
    weights: Floats,
    sum_ratios: Floats,
    factors: Floats,
    declared: DeclaredScheme,
) -> None:
    """Find a column that is unlike the others, unless a large cluster explains that."""
    twentieths = np.sort(factors, axis=0)[np.arange(1, 20) * len(factors) // 20]
    distances = np.abs(twentieths - np.median(twentieths, axis=1, keepdims=True)).mean(axis=0)
    distances += np.abs(sum_ratios - np.median(sum_ratios))
    is_unlike = distances > _QUANTILES_FLOOR + _QUANTILES_MULTIPLE * np.median(distances)
    discord = _discord(factors[:: max(len(factors) // _PAIRED_ROWS, 1)])
    is_unlike |= discord > _DISCORD_FLOOR + _DISCORD_MULTIPLE * np.median(discord)
    numbers = np.flatnonzero(is_unlike).tolist()
    for number, column in zip(numbers, columns.some(numbers), strict=True):
        if _moves_whole_units(column, weights):
            continue
        message = (
            f"{columns.titles[number]} is unlike the other replicates, and does not "
            f"follow sample_weight; it adds up to {sum_ratios[number]:.3g} times as much. Leave it "
            "out if it is no replicate weight, or check it for missing-value codes."
        )
        if declared.kind is not None:
            raise ValueError(f"{message} {OVERRIDE}")
        warn(message, VarianceWarning)


def _discord(factors: Floats) -> Floats:
    """Return how far each column sets apart rows that the others treat alike, as one cluster.

    Each row's nearest row is found in one half of the columns, and compared in the other.
    """
    factors, discord = np.clip(factors, *_USUAL_FACTORS), np.zeros(factors.shape[1])
    half = np.random.default_rng(0).permutation(len(discord)) % 2 == 0
    for judged in (half, ~half):
        products = factors[:, ~judged] @ factors[:, ~judged].T
        distances = products.diagonal() - 2 * products
        np.fill_diagonal(distances, np.inf)
        discord[judged] = np.abs(factors - factors[distances.argmin(axis=1)]).mean(axis=0)[judged]
    return discord


def _moves_whole_units(column: Floats, weights: Floats) -> bool:
    """Say whether a column is the weights times a few moderate factors, as any replicate is."""
    if np.abs(column).max() > _LARGEST_GROWTH * weights.max():
        return False
    column, weights = column[weights > 0], weights[weights > 0]
    kept = column > DROPPED * weights
    if not kept.any():
        return False
    if kept.mean() < _FEW_KEPT and abs(column.sum() / weights.sum() - 1) < _SAME_SUM:
        return True
    factors = column[kept] / weights[kept]
    roughness = _roughness(factors)
    if roughness > _roughness(column[kept]) + _ROUGHNESS_SLACK:
        return False
    if kept.all():
        spans_one = factors.min() < 1 + _NEAR_ONE and factors.max() > 1 - _NEAR_ONE
        return bool(roughness < _SMOOTH and spans_one)
    least, most = _MEDIAN_FACTORS
    return bool(roughness < _BLURRED and least < np.median(factors) < most)


def _roughness(values: Floats) -> float:
    """Return the median distance, in logarithms, to the nearest of three typical values."""
    logs = np.log(values)
    typical = np.quantile(logs, [1 / 6, 1 / 2, 5 / 6], method="nearest")
    return float(np.median(np.abs(logs - typical[:, None]).min(axis=0)))


def _check_scale(sum_ratios: Floats) -> None:
    """Refuse multipliers in place of weights."""
    ratio, error = sum_ratios.mean(), sum_ratios.std(ddof=1) / np.sqrt(len(sum_ratios))
    least = _LEAST_SUM - _STANDARD_ERRORS * error
    most = _MOST_SUM + _STANDARD_ERRORS * min(error, 1)  # One huge column must not excuse itself.
    if not least < ratio < most:
        raise ValueError(
            f"replicate_weights add up to {ratio:.3g} times the sum of sample_weight. They "
            "must be whole weights: if the file holds multipliers, multiply them by "
            "sample_weight."
        )


def _are_centred(factors: Floats) -> bool:
    """Warn, and say no, unless most rows' replicates scatter about the row's full weight."""
    errors = factors.std(axis=1, ddof=1) / np.sqrt(factors.shape[1])
    if np.median(np.abs(factors.mean(axis=1) - 1) - _STANDARD_ERRORS * errors) < _OFF_CENTRE:
        return True
    warn(
        "In most rows the replicate_weights do not scatter about sample_weight, so the "
        "standard errors may be far out. Check that they are whole weights and not multipliers, "
        "that they belong to this weight, and that a merge kept the rows in order.",
        VarianceWarning,
    )
    return False
