"""The design-based rank test of Lumley and Scott (2013).

A row's midrank is the share of the weight below its value, plus half the share at that value,
among the rows that are compared. The test is Wald's, that the k groups have the same mean midrank.
It is the F test of the groups in a regression of the midranks, so its denominator has the design's
degrees of freedom less k − 1. The midranks count as fixed, in replicates too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._estimators.results import Results
from skcalib._inputs.column import Column
from skcalib._inputs.declared import is_ordered
from skcalib._inputs.labels import plain
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.linear import Ratio
from skcalib._statistics.outcomes import read_outcomes
from skcalib._support.limits import MAX_COVARIANCE
from skcalib._support.messages import listing, silenced
from skcalib._support.typing import ColumnLike, ColumnsLike, Floats, Frame
from skcalib._tables.significance.samples import fit_each, pooled_wald_test, single_columns
from skcalib._variance.replicated.base import Replication
from skcalib._weighting.chain import Chain
from skcalib.exceptions import UndefinedResultWarning


class MeanRanks(Ratio):
    """Each domain's mean of the midranks that `y` has over all the domains together."""

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> Statistic:
        """Rank the rows by the final weights."""
        sample = replace(sample, y=[_ordered(sample.y[0])], several_y=False)
        outcomes = read_outcomes(sample, chain.measured, missing=options.missing)
        weights = np.where(outcomes.domains.inside(sample.n_rows), chain.weights, 0.0)
        value = np.unique(outcomes.columns[0], return_inverse=True)[1]
        shares = np.bincount(value, weights) / weights.sum()
        midranks = (np.cumsum(shares) - shares / 2)[value]
        return cls(replace(outcomes, columns=[midranks], is_boolean=[False]), "mean rank")


def _ordered(column: Column) -> Column:
    """Put each category's place in its declared order in place of its label."""
    if column.is_numeric():
        return column
    labels = column.labels()
    # Unordered text in alphabetical order is what astype("category") gives; nobody chose it.
    is_sorted = labels.declared is None or (np.diff(labels.declared) > 0).all()
    is_chance = is_sorted and not is_ordered(column) and labels.levels.dtype.kind not in "biuf"
    if labels.declared is None or is_chance:
        column.refuse_numbers_as_text()
        raise ValueError(
            f"{column.title} has no order to rank by. It must hold numbers, or be an ordered "
            "categorical, as in pandas.Categorical(values, ['low', 'middle', 'high'], "
            "ordered=True) or polars.Enum."
        )
    places = np.append(labels.declared.argsort(), np.nan)
    return Column(column.name, column.title, places[labels.codes])


def rank_test(
    X: Frame | Sequence[Frame] | None,
    y: ColumnLike,
    by: ColumnsLike,
    *,
    variance: str | Replication = "taylor",
    missing: str = "raise",
    lonely: str = "raise",
    **keywords: Any,
) -> pd.Series:
    """Test that groups have the same mean rank in the population.

    It is the survey form of Wilcoxon's test for two groups, and of Kruskal and Wallis's for more.
    Tied values share their midrank, so the order of the rows does not matter.

    Parameters
    ----------
    X : data frame, Arrow table, ndarray, list of frames or None
        The sample, or its imputed files, whose tests are pooled.
    y : column
        Numbers, or an ordered categorical, which is ranked in its declared order.
    by : column or list of columns
        The groups. Several columns are crossed.
    variance, missing, lonely
        As for `WaldInterval`.
    **keywords
        The keywords of ``fit``, such as ``design`` and ``domain``.

    Returns
    -------
    pandas.Series
        The F ``statistic``, ``df_numerator``, ``df_denominator`` and ``p_value``.

    See Also
    --------
    independence_test : For categories that have no order.

    References
    ----------
    .. [1] T. Lumley and A. J. Scott, "Two-sample rank tests under complex sampling",
       Biometrika 100, 831-842, 2013.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> design = {"strata": "stype", "population_size": "fpc"}
    >>> sk.rank_test(schools, "api00", "stype", **design).round(3).tolist()
    [3.356, 2.0, 195.0, 0.037]
    """
    if by is None:
        raise ValueError("by must name the groups to compare.")
    (column,) = single_columns(X, y=y)
    estimator = WaldInterval(statistic=MeanRanks, variance=variance, missing=missing, lonely=lonely)
    with silenced(UndefinedResultWarning):  # A level outside the domain is no group.
        imputations = fit_each(estimator, X, column, {**keywords, "by": by})
    return rank_test_of(imputations)


def rank_test_of(imputations: Sequence[Results]) -> pd.Series:
    """Test the fits of `MeanRanks`."""
    groups, contrasts = zip(*map(_differences, imputations), strict=True)
    if any(labels != groups[0] for labels in groups):
        sets = [set(labels) for labels in groups]
        partial = sorted(map(str, set.union(*sets) - set.intersection(*sets)))
        raise ValueError(f"Each group must occur in every imputation, unlike {listing(partial)}.")
    return regression_test(imputations, contrasts)


def regression_test(imputations: Sequence[Results], contrasts: Sequence[Floats]) -> pd.Series:
    """Test each imputation's contrasts of means as a regression would: each costs one df."""
    joints = []
    for results, rows in zip(imputations, contrasts, strict=True):
        joint = results._joint(list(rows))
        joints.append(joint._replace(df=max(joint.df - len(rows), 0)))
    return pooled_wald_test(joints)


def _differences(results: Results) -> tuple[list[Any], Floats]:
    """Return the groups that have rows, and the contrast of each with the first."""
    levels = results.statistic.outcomes.levels
    assert levels is not None
    present = np.flatnonzero(results.analysis.n[:, 0])
    if not 2 <= len(present) <= MAX_COVARIANCE:
        raise ValueError(
            f"A rank test needs from 2 to {MAX_COVARIANCE:,} groups that have rows; by has "
            f"{len(present):,}."
        )
    if (is_thin := np.isnan(results.inference.standard_error[present, 0])).any():
        raise ValueError(
            f"There are too few sampling units in {listing(levels[present[is_thin]])} for a "
            "variance, so there is no test. Merge groups, or leave those out of the domain."
        )
    contrasts = np.zeros((len(present) - 1, len(levels)))
    contrasts[:, present[0]], contrasts[np.arange(len(contrasts)), present[1:]] = -1, 1
    return [plain(levels[k]) for k in present], contrasts
