"""Calibration targets, and their covariance, from a reference survey."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._inputs.labels import Labels, plain, warn_of_lookalikes
from skcalib._inputs.options import check_choice
from skcalib._inputs.table import Table, is_name
from skcalib._support.limits import MAX_COVARIANCE
from skcalib._support.messages import listing, show, silenced
from skcalib._support.typing import Frame, Mask, Names
from skcalib._variance.replicated.base import Replication
from skcalib._weighting.targets import as_parts, column_source, target_name
from skcalib._weighting.within import within_names
from skcalib.exceptions import SurveyWarning

_REFUSED = {
    "by": "Cross columns with a tuple, or for shares in each group pass within=.",
    "denominator": "Targets are totals, shares or means.",
    "y": "Name the columns in columns.",
}
_MISSING = (
    "Fill them in, or give them a level of their own. For shares, though not for counts, domain= "
    "can leave those rows out."
)


class _Variable(NamedTuple):
    """A numeric column, or the indicator of one level: its key in the targets, and its values."""

    column: Any
    level: Any
    is_level: bool
    values: np.ndarray


def estimate_targets(
    X: Frame,
    columns: Any,
    *,
    target_scale: str = "total",
    within: Names | None = None,
    variance: str | Replication = "taylor",
    lonely: str = "raise",
    **keywords: Any,
) -> tuple[dict[Any, Any], pd.DataFrame]:
    """Estimate calibration targets, and their covariance, from a reference survey.

    A sample that is calibrated to another survey's figures inherits their sampling error. Pass
    both results to a calibrator, and every interval counts that error.

    Parameters
    ----------
    X : data frame or Arrow table
        The reference survey. It must be independent of the sample that will be calibrated, and
        label the levels as that sample does.
    columns : column name or list of them
        A column of numbers gives a total. Text, categoricals and booleans give the count of each
        level. A tuple crosses columns. Write a column of numeric codes as ``(column,)`` to make
        it categorical.
    target_scale : {"total", "mean"}, default="total"
        With "mean", the targets are shares and means. Give the calibrator the same.
    within : column name or list of them, optional
        With ``target_scale="mean"``, gives each group its own shares and means. Give the
        calibrator the same.
    variance : "taylor" or replication object, default="taylor"
        How the reference survey's variance is estimated, as for `WaldInterval`.
    lonely : str, default="raise"
        What to do about a stratum with one unit, as for `WaldInterval`.
    **keywords
        The keywords of ``fit`` that describe the reference survey, or ``design``; and ``domain``,
        if the sample stands for only part of its population.

    Returns
    -------
    targets : dict
        For a calibrator's ``targets``.
    covariance : pandas.DataFrame
        For its ``target_covariance``.

    See Also
    --------
    RakingCalibrator, LinearCalibrator, PostStratifier : Calibrate to the targets.

    References
    ----------
    Fuller, W. A. (1998). Replication variance estimation for two-phase samples. Statistica Sinica,
    8, 1153–1164.

    Opsomer, J. D. and Erciulescu, A. L. (2021). Replication variance estimation after sample-based
    calibration. Survey Methodology, 47, 265–277.

    Examples
    --------
    >>> import skcalib as sk
    >>> reference = sk.datasets.load_schools("stratified")
    >>> targets, covariance = sk.estimate_targets(
    ...     reference, ["awards", "api99"], strata="stype", population_size="fpc"
    ... )
    >>> list(covariance.index)
    ['awards=No', 'awards=Yes', 'api99']
    >>> sample = sk.datasets.load_schools("simple")
    >>> model = sk.LinearCalibrator(targets, target_covariance=covariance)
    >>> round(model.fit(sample, "api00", population_size=6194).standard_error_, 1)
    9.6
    """
    check_choice("target_scale", target_scale, ("total", "mean"))
    for keyword, remedy in _REFUSED.items():
        if keywords.get(keyword) is not None:
            raise ValueError(f"estimate_targets does not take {keyword}=. {remedy}")
    if within is not None and target_scale != "mean":
        raise ValueError("within= needs target_scale='mean'. For counts, cross with a tuple.")
    groups = () if within is None else within_names(within)
    model = WaldInterval(statistic=target_scale, variance=variance, lonely=lonely)
    table = Table(X, "X")  # With a title it must be in memory, to be fitted with arrays.
    rows = _counted_rows(X, table.n_rows or 0, model, keywords)
    variables = _read_variables(table, columns, groups, rows)
    outcomes = np.array([variable.values for variable in variables], dtype=float).T
    model.fit(X, outcomes, by=list(groups) or None, **keywords)
    levels = [plain(level) for level in model.levels_] if groups else [None]
    estimates = np.reshape(model.estimate_, (len(levels), len(variables)))
    targets: dict[Any, Any] = {}
    positions = {}
    for number, variable in enumerate(variables):
        for place, (group, estimate) in enumerate(zip(levels, estimates[:, number], strict=True)):
            if np.isnan(estimate) or (variable.is_level and estimate == 0):  # It does not occur.
                continue
            name = _enter(targets, variable, groups, group, float(estimate))
            positions[name] = place * len(variables) + number
    chosen, names = list(positions.values()), list(positions)
    covariance = model.covariance().to_numpy()[np.ix_(chosen, chosen)]
    if (lacking := np.isnan(covariance.diagonal())).any():
        raise ValueError(
            f"The reference survey gives no variance for {listing(np.array(names)[lacking])}: "
            "it has too few sampling units there. Merge groups."
        )
    return targets, pd.DataFrame(covariance, names, names)


def _counted_rows(X: Frame, n_rows: int, model: WaldInterval, keywords: dict[str, Any]) -> Mask:
    """Mark the rows that have a weight and are in the domain, for which labels are needed."""
    with silenced(SurveyWarning):  # The fit of the targets gives those that matter.
        model.fit(X, np.zeros(n_rows), **keywords)
    return np.asarray(model._results().statistic.domains.codes(n_rows) == 0)


def _read_variables(
    table: Table, columns: Any, groups: tuple[Any, ...], rows: Mask
) -> list[_Variable]:
    keys = list(columns) if isinstance(columns, list | pd.Index) else [columns]
    if not keys or not all(as_parts(key) and all(map(is_name, as_parts(key))) for key in keys):
        raise ValueError("columns must be the name of a column of X, a tuple or a list of those.")
    variables = []
    for key in dict.fromkeys(keys):
        source = column_source(key)
        if set(groups) & set(as_parts(key)):
            raise ValueError(f"{show(key)} is in both columns and within. Leave it out of columns.")
        column = None if isinstance(key, tuple) else table.column(source, "columns")
        if column is not None and column.is_numeric() and not column.is_boolean():
            variables.append(_Variable(key, None, False, table.numbers(source, "columns", rows)))
            continue
        labels = _read_levels(table, key, rows)
        # The calibrator tells levels from a total by the form of the target, so needs no tuple.
        key = key[0] if isinstance(key, tuple) and len(key) == 1 else key
        variables += [
            _Variable(key, level, True, labels.codes == code)
            for code, level in enumerate(labels.plain_levels())
        ]
    n_groups = table.labels(list(groups), "within", rows).size if groups else 1
    if (count := n_groups * len(variables)) > MAX_COVARIANCE:
        raise ValueError(
            f"columns make {count:,} targets; the limit is {MAX_COVARIANCE:,}. Merge levels."
        )
    return variables


def _read_levels(table: Table, key: Any, rows: Mask) -> Labels:
    labels = table.labels(column_source(key), "columns", rows, MAX_COVARIANCE, _MISSING)
    if not isinstance(key, tuple):
        table.column(key, "columns").refuse_numbers_as_text()
    if labels.size > MAX_COVARIANCE:
        raise ValueError(
            f"{labels.title} has {labels.size:,} levels; the limit is {MAX_COVARIANCE:,}. "
            "Is it an ID?"
        )
    warn_of_lookalikes(labels)
    return labels


def _enter(
    targets: dict[Any, Any], variable: _Variable, groups: tuple[Any, ...], group: Any, value: float
) -> str:
    """Put one estimate among the targets, and return its label."""
    if not (groups or variable.is_level):
        targets[variable.column] = value
        return str(variable.column)
    key, level = variable.column, variable.level
    if groups:
        key = (*groups, *as_parts(key))
        level = (*as_parts(group), *as_parts(level)) if variable.is_level else group
    targets.setdefault(key, {})[level] = value
    return target_name(key, level)
