"""Try a `CustomStatistic`'s functions at a few weights, to learn their kind and catch mistakes."""

from dataclasses import replace

import numpy as np

from skcalib._statistics.labels import name_results
from skcalib._statistics.user_function import UserFunction
from skcalib._support.messages import count, warn
from skcalib._support.typing import Codes, Floats, Mask
from skcalib.exceptions import SurveyWarning, UndefinedResultWarning, VarianceWarning

# The influence is checked in this many domains, on this many rows inside and outside each.
_CHECKED_DOMAINS, _CHECKED_ROWS = 3, 5
# A numerical derivative moves a row's weight by this share of it.
_STEP = 1e-2
# It agrees if it is off by less than this share of the largest derivative on its side.
_TOLERANCE = 1e-2
# The share of the function's value that may be its rounding error.
_ROUNDING = 1e-12
# A slight change of every weight, by up to this share, moves a smooth function and seldom a step.
_SLIGHT = 1e-7


def examine(statistic: UserFunction, weights: Floats) -> UserFunction:
    """Check the user's functions in the full sample, and find out what kind of statistic it is.

    It is centred if doubling a domain's weights leaves its results as they were.
    """
    values = statistic.at(weights).values
    _report_undefined(statistic, values, len(weights))
    is_centred, uses_all_rows, is_agreed = True, False, True
    levels = np.flatnonzero(np.isfinite(values).any(axis=1)).tolist()
    for number, level in enumerate(levels):
        inside, is_defined = statistic.inside(level), np.isfinite(values[level])
        if is_centred:
            doubled = statistic.domain_values(np.where(inside, 2 * weights, weights), level)
            is_centred = np.allclose(doubled[is_defined], values[level, is_defined], 1e-9, 0)
        if statistic.has_scores:
            influences = np.where(is_defined, statistic.domain_influences(weights, level), 0.0)
            _refuse_undefined(statistic, level, influences)
            uses_all_rows |= bool(influences[~inside].any())
            if is_agreed and number < _CHECKED_DOMAINS:
                is_agreed = _check_influence(statistic, weights, level, influences)
    is_smooth, jumps = _try_other_weights(statistic, weights, values, levels[:_CHECKED_DOMAINS])
    if is_smooth:
        _warn_if_domain_is_ignored(statistic, weights, values, levels[0])
    return replace(statistic, is_centred=is_centred, uses_all_rows=uses_all_rows, jumps=jumps)


def _try_other_weights(
    statistic: UserFunction, weights: Floats, values: Floats, levels: list[int]
) -> tuple[bool, bool]:
    """Say whether every result follows a slight change, and whether one follows only a large one.

    The large change favours the rows with a high y, so that it moves any quantile.
    """
    if not levels:
        return False, False
    y = statistic.outcomes.columns[0]
    rise = np.searchsorted(np.sort(y), y) / len(y)
    slight, large = (
        np.array([statistic.domain_values(weights * factors, level) for level in levels])
        for factors in (1 + _SLIGHT * rise, 0.1 + rise)
    )
    values = values[levels]
    is_still = slight == values
    is_moved = np.abs(large - values) > _TOLERANCE * np.abs(values)
    return not is_still.any(), bool((is_still & is_moved).any())


def _warn_if_domain_is_ignored(
    statistic: UserFunction, weights: Floats, values: Floats, level: int
) -> None:
    """Compare one domain's results with those of the rows outside it."""
    calls, y = statistic.calls, statistic.outcomes.columns[0]
    others = calls.counted & (weights != 0) & ~statistic.inside(level)
    if not others.any():
        return
    try:
        elsewhere = calls.values(y, weights, others)
    except Exception:  # The function need not serve rows that nobody asked about.
        return
    if np.array_equal(elsewhere, values[level, : calls.width]):
        warn(
            "The CustomStatistic's function gives the same result for a domain as for the rows "
            "outside it. Its arguments cover all rows, so it must use the third, as in "
            "np.average(y[inside], weights=weights[inside]).",
            SurveyWarning,
        )


def _name(statistic: UserFunction, level: int, columns: Mask) -> str:
    """Name some of one domain's results."""
    return name_results(statistic, (np.arange(statistic.domains.size) == level)[:, None] & columns)


def _gaps_hint(statistic: UserFunction) -> str:
    n_gaps = int((~np.isfinite(list(statistic.outcomes.columns))).any(axis=0).sum())
    if not n_gaps:
        return ""
    return (
        f" y is missing or infinite in {count(n_gaps, 'row')} outside the domain. With "
        "missing='omit', a row that lacks y has a weight of 0."
    )


def _report_undefined(statistic: UserFunction, values: Floats, n_rows: int) -> None:
    is_undefined = np.isnan(values) & (statistic.domains.counts(n_rows) > 0)[:, None]
    if is_undefined.any():
        name = getattr(statistic.calls.function, "__name__", "")
        message = (
            f"The CustomStatistic's function {name if name.isidentifier() else ''}".rstrip()
            + f" returned NaN or infinity for {name_results(statistic, is_undefined)}."
            + _gaps_hint(statistic)
        )
        if np.isnan(values).all():
            raise ValueError(message)
        warn(message, UndefinedResultWarning)


def _refuse_undefined(statistic: UserFunction, level: int, influences: Floats) -> None:
    is_undefined = ~np.isfinite(influences)
    if is_undefined.any():
        rows = is_undefined.any(axis=1)
        results = _name(statistic, level, np.asarray(is_undefined.any(axis=0)))
        raise ValueError(
            f"influence returned NaN or infinity for {results} "
            f"in {count(rows.sum(), 'row')}, the first being row {rows.argmax()} (counting from "
            f"0). A row that has no effect has 0.{_gaps_hint(statistic)}"
        )


def _check_influence(
    statistic: UserFunction, weights: Floats, level: int, influences: Floats
) -> bool:
    """Compare with central differences; warn and return False at the first disagreement."""
    inside, has_weight = statistic.inside(level), statistic.calls.counted & (weights != 0)
    for side, candidates in (("inside", inside), ("outside", ~inside)):
        rows = _spanning(np.flatnonzero(candidates & has_weight), statistic.outcomes.columns[0])
        if not len(rows):
            continue
        derivatives, rounding = np.empty((2, len(rows), influences.shape[1]))
        for k, row in enumerate(rows):
            move = np.where(np.arange(len(weights)) == row, _STEP * weights, 0.0)
            above, below = (statistic.domain_values(weights + m, level) for m in (move, -move))
            derivatives[k] = (above - below) / (2 * move[row])
            rounding[k] = _ROUNDING * np.abs(above / move[row])
        given = influences[rows]
        largest = np.maximum(np.abs(given), np.abs(derivatives)).max(axis=0)
        disagrees = np.abs(given - derivatives) > _TOLERANCE * largest + rounding
        if disagrees.any():
            k, column = np.argwhere(disagrees)[0]
            result = _name(statistic, level, np.arange(given.shape[1]) == column)
            warn(
                f"influence disagrees with the numerical derivative of function for {result}: in "
                f"row {rows[k]} (counting from 0), {side} the domain, it is {given[k, column]:.4g} "
                f"against {derivatives[k, column]:.4g}. A linearised standard error would be "
                "wrong, unless the function jumps, as a quantile does, and influence smooths that. "
                "Compare with variance=Bootstrap().",
                VarianceWarning,
            )
            return False
    return True


def _spanning(rows: Codes, y: Floats) -> Codes:
    """Choose a few of `rows`, from the least y to the greatest."""
    places = np.linspace(0, len(rows) - 1, min(len(rows), _CHECKED_ROWS)).round().astype(np.intp)
    return rows[np.argsort(y[rows], kind="stable")[places]]
