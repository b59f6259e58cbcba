"""Pearson's test of one column's shares against stated ones.

The design effects are Δ = E⁻¹ V, where E holds the stated shares on its diagonal and V is the
covariance of the estimated ones.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._inputs.labels import Labels
from skcalib._inputs.mappings import match_levels, read_mapping, totals_hint
from skcalib._inputs.table import is_name
from skcalib._support.messages import listing
from skcalib._support.typing import ByLevel, ColumnLike, Frame
from skcalib._tables.significance.pearson import Cells, CellShares
from skcalib._tables.significance.samples import fit_each, refuse_by, single_columns
from skcalib._variance.replicated.base import Replication

# Shares that were rounded for print may miss 1 by this much.
_ROUNDING = 0.025


def goodness_of_fit_test(
    X: Frame | Sequence[Frame] | None,
    y: ColumnLike,
    shares: ByLevel,
    *,
    variance: str | Replication = "taylor",
    missing: str = "raise",
    lonely: str = "raise",
    **keywords: Any,
) -> pd.Series:
    """Test that a categorical column has stated shares in the population.

    It is Pearson's test with Rao and Scott's second-order correction, as an F test.

    Parameters
    ----------
    X : data frame, Arrow table, ndarray, list of frames or None
        The sample, or its imputed files, whose tests are pooled.
    y : column
        The categories.
    shares : mapping, Series or table
        Each category's share, percentage or count, matched by its label and taken as exact.
        A category that the sample lacks counts as observed zero times.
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
    independence_test : Two categorical columns against each other.

    References
    ----------
    .. [1] J. N. K. Rao and A. J. Scott, "On chi-squared tests for multiway contingency tables
       with cell proportions estimated from survey data", Annals of Statistics 12, 46-60, 1984.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("cluster")
    >>> design = {"clusters": "dnum", "sample_weight": "pw", "population_size": "fpc"}
    >>> census = {"E": 4421, "H": 755, "M": 1018}
    >>> sk.goodness_of_fit_test(schools, "stype", census, **design).round(3).tolist()
    [2.04, 1.621, 22.694, 0.16]
    """
    refuse_by("goodness_of_fit_test", keywords)
    (column,) = single_columns(X, y=y)
    stated = _read_shares(shares, [y] if is_name(y) else [])
    estimator = WaldInterval(
        statistic=CellShares, variance=variance, missing=missing, lonely=lonely
    )
    cells = Cells.of(fit_each(estimator, X, column, keywords))
    levels = np.fromiter(cells.labels, object, len(cells.labels))
    expected, unseen = match_levels(stated, Labels("y", np.arange(len(levels)), levels), "shares")
    if hint := totals_hint(unseen):
        raise ValueError(f"shares names {listing(list(unseen))}, which the sample lacks.{hint}")
    if not expected.all():
        raise ValueError(
            f"shares gives 0 to {listing(levels[expected == 0])}, which the sample has. That "
            "alone refutes them."
        )
    cells.check()
    # A category that was not seen adds (0 − e)² / e = e.
    pearson = ((cells.values.mean(axis=0) - expected) ** 2 / expected).sum() + sum(unseen.values())
    return cells.rao_scott(pearson, lambda covariance: covariance / expected[:, None])


def _read_shares(source: Any, names: Sequence[Any]) -> dict[Any, float]:
    """Read the stated shares, and scale them to add up to 1."""
    stated = read_mapping(source, "shares", names)
    sizes = np.array(list(stated.values()))
    if (sizes < 0).any() or np.count_nonzero(sizes) < 2:
        raise ValueError("shares must be above zero for two or more categories, and never below.")
    if sizes.max() < 1 and abs(sizes.sum() - 1) > _ROUNDING:
        raise ValueError(
            f"shares add up to {sizes.sum():g}, and not to 1. Give every category its share, or "
            "divide them by their sum."
        )
    return {level: size / sizes.sum() for level, size in stated.items()}
