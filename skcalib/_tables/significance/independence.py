"""Tests of independence in a two-way table.

For Pearson's test, the design effects are Δ = (C′ D⁻¹ C)⁻¹ C′ D⁻¹ V D⁻¹ C. D holds the cells'
shares on its diagonal and V is their covariance. C, which is cells × (rows − 1)(columns − 1),
holds the contrasts that no main effect reaches. An empty cell has no part in them.

Wald's tests are of count − row total × column total / total, outside the first row and column.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._estimators.results import Results
from skcalib._inputs.options import check_choice
from skcalib._intervals.base import Joint
from skcalib._support.typing import Codes, ColumnLike, Floats, Frame
from skcalib._tables.significance.pearson import CellCounts, Cells, CellShares
from skcalib._tables.significance.samples import (
    fit_each,
    pooled_wald_test,
    refuse_by,
    single_columns,
)
from skcalib._variance.replicated.base import Replication

_PEARSON, _WALD = ("rao_scott", "first_order"), ("wald", "adjusted_wald")


def independence_test(
    X: Frame | Sequence[Frame] | None,
    rows: ColumnLike,
    columns: ColumnLike,
    method: str = "rao_scott",
    *,
    variance: str | Replication = "taylor",
    missing: str = "raise",
    lonely: str = "raise",
    **keywords: Any,
) -> pd.Series:
    """Test that two categorical columns are independent in the population.

    Parameters
    ----------
    X : data frame, Arrow table, ndarray, list of frames or None
        The sample, or its imputed files, whose tests are pooled.
    rows, columns : column
        The two classifications.
    method : {"rao_scott", "first_order", "wald", "adjusted_wald"}, default="rao_scott"
        "rao_scott" is Pearson's statistic with Rao and Scott's second-order correction.
        "first_order" divides it by the mean design effect and refers it to χ²; the χ² is
        ``statistic`` × ``df_numerator``. "wald" tests that each count is what the margins imply,
        and "adjusted_wald" adds Hotelling's allowance for the number of cells. All but the
        default can reject too often unless first-stage units far outnumber cells.
    variance, missing, lonely
        As for `WaldInterval`.
    **keywords
        The keywords of ``fit``, such as ``design`` and ``domain``, except ``by``.

    Returns
    -------
    pandas.Series
        The F ``statistic``, ``df_numerator``, ``df_denominator`` and ``p_value``.

    See Also
    --------
    goodness_of_fit_test : One column against stated shares.
    rank_test : A number or an ordered category between groups.

    References
    ----------
    .. [1] J. N. K. Rao and A. J. Scott, "On chi-squared tests for multiway contingency tables
       with cell proportions estimated from survey data", Annals of Statistics 12, 46-60, 1984.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("cluster")
    >>> design = {"clusters": "dnum", "sample_weight": "pw", "population_size": "fpc"}
    >>> sk.independence_test(schools, "sch.wide", "stype", **design).round(3).tolist()
    [5.193, 1.495, 20.925, 0.022]
    """
    check_choice("method", method, _PEARSON + _WALD)
    refuse_by("independence_test", keywords)
    y = single_columns(X, rows=rows, columns=columns)
    statistic = CellShares if method in _PEARSON else CellCounts
    estimator = WaldInterval(statistic=statistic, variance=variance, missing=missing, lonely=lonely)
    return independence_of(fit_each(estimator, X, y, keywords), method)


def independence_of(imputations: Sequence[Results], method: str = "rao_scott") -> pd.Series:
    """Test the fits of `CellShares` or, for Wald's tests, of `CellCounts`."""
    cells = Cells.of(imputations)
    row, column = (
        pd.factorize(pd.Series([label[k] for label in cells.labels], dtype=object))[0]
        for k in (0, 1)
    )
    shape = (int(row.max(initial=0)) + 1, int(column.max(initial=0)) + 1)
    if min(shape) < 2:
        raise ValueError(f"A test needs two levels of rows and of columns; the table is {shape}.")
    cells.check()
    if method in _PEARSON:
        return _pearson(cells, row, column, is_first_order=method == "first_order")
    n_contrasts = (shape[0] - 1) * (shape[1] - 1)
    if n_contrasts > cells.df:
        raise ValueError(
            f"Wald's test of this table needs {n_contrasts} degrees of freedom, and the design has "
            f"{cells.df:g}. Use method='rao_scott', or merge levels."
        )
    joints = []
    for counts, covariance in zip(cells.values, cells.covariances, strict=True):
        slopes = _departure_slopes(counts, row, column)
        departures, is_hotelling = slopes @ counts, method == "adjusted_wald"
        joints.append(Joint(departures, slopes @ covariance @ slopes.T, cells.df, is_hotelling))
    return pooled_wald_test(joints)


def _pearson(cells: Cells, row: Codes, column: Codes, *, is_first_order: bool) -> pd.Series:
    shares = cells.values.mean(axis=0)
    expected = np.outer(np.bincount(row, shares), np.bincount(column, shares))
    table = np.zeros(expected.shape)
    table[row, column] = shares
    down, across = (np.eye(size)[:, 1:] - 1 / size for size in table.shape)
    contrasts = np.einsum("ij,ik->ijk", down[row], across[column]).reshape(len(shares), -1)
    scaled = contrasts / shares[:, None]
    multinomial = contrasts.T @ scaled
    left = np.linalg.pinv(multinomial, hermitian=True) @ scaled.T
    # Empty cells can leave fewer contrasts than (rows − 1)(columns − 1).
    rank = int(np.linalg.matrix_rank(multinomial, hermitian=True)) if is_first_order else None
    pearson = ((table - expected) ** 2 / expected).sum()
    return cells.rao_scott(pearson, lambda covariance: left @ covariance @ scaled, rank)


def _departure_slopes(counts: Floats, row: Codes, column: Codes) -> Floats:
    """Return the departures' derivatives by the counts, which also turn counts into departures."""
    down, across = (
        (np.arange(1, codes.max() + 1)[:, None] == codes)
        - np.bincount(codes, counts)[1:, None] / counts.sum()
        for codes in (row, column)
    )
    return np.asarray(down[:, None] * across).reshape(-1, len(counts))
