"""Tests of independence in a two-way table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcalib._estimators.hypotheses import f_test, wald_test
from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._inputs.column import Column
from skcalib._inputs.labels import crossed, warn_of_lookalikes
from skcalib._inputs.options import check_choice
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table, is_name
from skcalib._intervals.base import Joint
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.linear import Ratio, Total
from skcalib._statistics.outcomes import read_outcomes
from skcalib._support.limits import MAX_CATEGORIES
from skcalib._support.typing import ColumnLike, Floats, Frame
from skcalib._variance.replicated.base import Replication
from skcalib._weighting.chain import Chain


class _Shares(Ratio):
    """The shares of the cells that cross the two columns of `y`."""

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> Statistic:
        factors = [column.categories(MAX_CATEGORIES) for column in sample.y]
        for factor in factors:
            warn_of_lookalikes(factor)
        title = "the table of " + " and ".join(repr(column.name) for column in sample.y)
        cells = replace(sample, y=[Column("cell", title, crossed(title, factors))], several_y=False)
        return cls(read_outcomes(cells, chain.measured, missing=options.missing, by_level=bool))


class _Counts(_Shares, Total):
    """Their counts, on whatever scale the weights have."""


def independence_test(
    X: Frame | None,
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
    X : data frame, Arrow table, ndarray or None
        The sample.
    rows, columns : column
        The two classifications.
    method : {"rao_scott", "wald", "adjusted_wald"}, default="rao_scott"
        Pearson's statistic with Rao and Scott's second-order correction; Wald's test that each
        count is what the margins imply; or that test with Hotelling's allowance for the number
        of cells. Wald's tests reject too often unless first-stage units far outnumber cells.
    variance, missing, lonely
        As for `WaldInterval`.
    **keywords
        The keywords of ``fit``, such as ``design`` and ``domain``, except ``by``.

    Returns
    -------
    pandas.Series
        The F ``statistic``, ``df_numerator``, ``df_denominator`` and ``p_value``.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("cluster")
    >>> design = {"clusters": "dnum", "sample_weight": "pw", "population_size": "fpc"}
    >>> sk.independence_test(schools, "sch.wide", "stype", **design).round(3).tolist()
    [5.193, 1.495, 20.925, 0.022]
    """
    check_choice("method", method, ("rao_scott", "wald", "adjusted_wald"))
    if keywords.get("by") is not None:
        raise ValueError("independence_test gives one test, so it takes domain= and not by=.")
    if is_name(rows) and is_name(columns) and rows == columns:
        raise ValueError("rows and columns must be different columns.")
    if any(Table(X).is_several(c) for c in (rows, columns)):
        raise ValueError("rows and columns must each be one column.")
    missing = "omit" if missing == "omit_each" else missing  # A cell needs both labels.
    statistic = _Shares if method == "rao_scott" else _Counts
    estimator = WaldInterval(statistic=statistic, variance=variance, missing=missing, lonely=lonely)
    y = [np.array(c, dtype=object) if isinstance(c, list | tuple) else c for c in (rows, columns)]
    results = estimator.fit(X, y, **keywords)._results()
    values, df = results.inference.estimate[0], results.inference.df.item()
    occur = np.flatnonzero(np.nan_to_num(values))  # A domain may lack some levels.
    cells = [results.statistic.labels[position] for position in occur]
    places = tuple(
        pd.factorize(pd.Series([cell[k] for cell in cells], dtype=object))[0] for k in (0, 1)
    )
    shape = tuple(int(codes.max(initial=0)) + 1 for codes in places)
    if min(shape) < 2:
        raise ValueError(f"A test needs two levels of rows and of columns; the table is {shape}.")
    if values.min() < 0:
        raise ValueError("Negative weights give a cell a negative count. Use RakingCalibrator.")
    table, covariance = np.zeros(shape), results.covariance().to_numpy()[np.ix_(occur, occur)]
    table[places] = values[occur]
    if not np.isfinite(covariance).all() or not covariance.any():
        raise ValueError("The table's cells have no sampling variance, so there is no test.")
    if method == "rao_scott":
        return _rao_scott(table, places, covariance, df)
    return wald_test(_departures(table, places, covariance, df, method == "adjusted_wald"))


def _rao_scott(table: Floats, places: tuple[Any, ...], covariance: Floats, df: float) -> pd.Series:
    """Refer Pearson's statistic to F, by the first two moments of the design effects."""
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    pearson = ((table - expected) ** 2 / expected).sum()
    # Contrasts of the cells that no main effect reaches; an empty cell has no part in them.
    down, across = (np.eye(size)[:, 1:] - 1 / size for size in table.shape)
    contrasts = np.einsum("ij,ik->ijk", down[places[0]], across[places[1]]).reshape(
        len(covariance), -1
    )
    scaled = contrasts / table[places][:, None]
    effects = np.linalg.pinv(contrasts.T @ scaled, hermitian=True) @ scaled.T @ covariance @ scaled
    total = np.trace(effects)
    df_numerator = total**2 / np.trace(effects @ effects)
    return f_test(pearson / total, df_numerator, df_numerator * df)


def _departures(
    table: Floats, places: tuple[Any, ...], covariance: Floats, df: float, is_adjusted: bool
) -> Joint:
    """Return count − row total × column total / total, outside the first row and column."""
    total = table.sum()
    down, across = table.sum(axis=1)[1:, None, None] / total, table.sum(axis=0)[1:, None] / total
    in_row = np.arange(1, table.shape[0])[:, None, None] == places[0]
    in_column = np.arange(1, table.shape[1])[:, None] == places[1]
    slopes = ((in_row - down) * (in_column - across)).reshape(-1, len(covariance))
    if len(slopes) > df:
        raise ValueError(
            f"Wald's test of this table needs {len(slopes)} degrees of freedom, and the design has "
            f"{df:g}. Use method='rao_scott', or merge levels."
        )
    return Joint(slopes @ table[places], slopes @ covariance @ slopes.T, df, is_adjusted)
