"""Fitted means with their standard errors and limits.

Each mean is an increasing or decreasing function of a *predictor*: the linear predictor of a GLM,
or the logit of a level's probability. The predictor gets the limits that `contrast` gives its
derivatives in the coefficients, and those are turned back into means, so they keep to y's range.
Arrays are rows × domains × levels of y.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from skcalib._estimators.models.covariance import WorkingCovariance, solution_of
from skcalib._estimators.results import Results
from skcalib._inputs.options import check_alpha
from skcalib._inputs.table import Table
from skcalib._intervals.base import Student
from skcalib._intervals.inference import Inference
from skcalib._intervals.pooled import pool
from skcalib._statistics.labels import result_index
from skcalib._statistics.regression import MeanRegression
from skcalib._support.limits import BLOCK
from skcalib._support.messages import warn
from skcalib._support.progress import progress
from skcalib._support.typing import Floats
from skcalib.exceptions import UndefinedResultWarning

_COLUMNS = ["estimate", "standard_error", "low", "high"]


def _predicting_model(results: Results) -> MeanRegression:
    """Return the model, whose coding of new rows must be that of every imputation."""
    models = [fit.statistic for fit in results.completed]
    codings = {repr(model.coding.states) for model in models if isinstance(model, MeanRegression)}
    if len(codings) > 1:
        raise ValueError(
            "A summary in the formula, such as x.mean(), differs between the imputations, so the "
            "pooled coefficients cannot predict new rows. Fix it, as in I(x - 50)."
        )
    assert isinstance(results.statistic, MeanRegression)
    return results.statistic


@np.errstate(all="ignore")
def predict(results: Results, table: Table) -> Floats:
    """Return the fitted means of the rows of `table`."""
    return _predicting_model(results).predict(table, results.inference.estimate)


@np.errstate(all="ignore")
def predict_summary(results: Results, table: Table, alpha: float) -> pd.DataFrame:
    """Tabulate the fitted means of the rows of `table`."""
    model, alpha = _predicting_model(results), check_alpha(alpha)
    matrix, offset = model.read_rows(table)
    matrix = matrix.tocsr() if sparse.issparse(matrix) else matrix
    (n_rows, _), n_levels = matrix.shape, len(model.categories or [None])
    offsets, length = np.broadcast_to(offset, n_rows), BLOCK // (n_levels * len(model.labels)) + 1
    found = np.full((n_rows, model.domains.size, n_levels, len(_COLUMNS)), np.nan)
    for level, coefficients in enumerate(results.inference.estimate):
        if np.isnan(coefficients).all():
            continue
        spans = _span_finder(results, level, alpha / 2)
        for start in range(0, n_rows, length):
            rows = slice(start, start + length)
            predictors = model.predictors(matrix[rows], offsets[rows], coefficients)
            flat = predictors.derivatives.reshape(-1, len(coefficients))
            error, below, above = spans(flat).reshape(3, *predictors.means.shape)
            low, high = model.mean_limits(predictors.values, below, above)
            fields = predictors.means, error * np.abs(predictors.slopes), low, high
            found[rows, level] = np.stack(fields, axis=-1)
    if n_undefined := int(np.isnan(found).any(axis=-1).sum()):
        warn(
            f"{n_undefined:,} of {found[..., 0].size:,} fitted means have limits of NaN, since "
            "they use a coefficient that has none, or lie outside the link's range. See summary().",
            UndefinedResultWarning,
        )
    return pd.DataFrame(found.reshape(-1, len(_COLUMNS)), _index(model, table), _COLUMNS)


def _span_finder(results: Results, level: int, tail: float) -> Callable[[Floats], Floats]:
    """Make a function of combinations × coefficients that returns 3 × combinations.

    Those are the standard error, and how far the limits lie below and above the estimate.
    """
    rule, is_undefined = results.rule, ~np.isfinite(results.inference.standard_error[level])
    is_student = isinstance(rule, Student) and rule.df != "satterthwaite"
    find = (_by_covariance if is_student else _by_contrasts)(results, level, tail)

    def spans(combinations: Floats) -> Floats:
        is_defined = np.isfinite(combinations).all(axis=1)
        is_defined &= ~combinations[:, is_undefined].any(axis=1)
        found = np.tile(np.where(is_defined, 0.0, np.nan), (3, 1))
        if (varies := is_defined & combinations.any(axis=1)).any():
            found[:, varies] = find(combinations[varies])
        return found

    return spans


def _spans(inference: Inference, tail: float) -> Floats:
    low, high = inference.limits(tail)
    return np.vstack(
        [inference.standard_error, inference.estimate - low, high - inference.estimate]
    )


def _by_contrasts(results: Results, level: int, tail: float) -> Callable[[Floats], Floats]:
    """Ask the interval about each distinct combination, at the cost of a pass over the sample."""

    def one(combination: Floats) -> Floats:
        table = np.zeros(results.inference.estimate.shape)
        table[level] = combination
        return _spans(results._contrast(table), tail)

    def find(combinations: Floats) -> Floats:
        distinct, position = np.unique(combinations, axis=0, return_inverse=True)
        spans = progress(map(one, distinct), len(distinct), "mean")
        return np.hstack(list(spans))[:, position.ravel()]

    return find


def _by_covariance(results: Results, level: int, tail: float) -> Callable[[Floats], Floats]:
    """Give Student's limits to all the combinations at once: they share their domain's df."""
    fits = results.completed
    covariances = [
        WorkingCovariance.of(fit, level, solution)
        for fit in fits
        if (solution := solution_of(fit, level)) is not None
    ]

    def find(combinations: Floats) -> Floats:
        each = []
        for fit, covariance in zip(fits, covariances, strict=True):
            values = combinations @ np.nan_to_num(covariance.solution.values)
            error = np.sqrt(covariance.variances(combinations))
            df = np.broadcast_to(fit.inference.df, fit.inference.estimate.shape)[level].min()
            each.append(Inference(values[None], error[None], np.full((1, 1), df)))
        return _spans(pool(each) if len(each) > 1 else each[0], tail)

    return find


def _index(model: MeanRegression, table: Table) -> pd.Index:
    """Label the means by X's index, then by the levels of `by`, and then by those of y."""
    axes = [pd.RangeIndex(table.n_rows or 0) if table.index is None else table.index]
    if model.outcomes.levels is not None:
        axes.append(result_index(model)[:: len(model.labels)].droplevel(-1))
    if model.categories is not None:
        axes.append(pd.Index(model.categories, name=model.outcomes.names[0], tupleize_cols=False))
    if len(axes) == 1:
        return axes[0]
    positions = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
    crossed = [axis[chosen] for axis, chosen in zip(axes, positions, strict=True)]
    return pd.MultiIndex.from_arrays(
        [axis.get_level_values(k) for axis in crossed for k in range(axis.nlevels)]
    )
