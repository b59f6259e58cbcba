"""Many items by many breakdowns, as a long frame."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skcalib._estimators.base import SurveyEstimator
from skcalib._inputs.options import check_alpha
from skcalib._support.progress import progress
from skcalib._support.typing import Frame, Name, Names
from skcalib._tables.estimates import Estimates
from skcalib._tables.fitting import Fitter
from skcalib._tables.items import read_breakdowns, read_items

_LABELS = ("variable", "category", "by", "level")


def tabulate(
    X: Frame | Sequence[Frame],
    y: Names | Sequence[Names],
    by: Name | Sequence[Name | tuple[Name, ...]] | None = None,
    estimator: SurveyEstimator | None = None,
    alpha: float = 0.05,
    *,
    lonely: str = "raise",
    **keywords: Any,
) -> pd.DataFrame:
    """Estimate each item overall and by each breakdown, on the rows that the item has.

    Numbers give means. Booleans give the share that is true, and text and categoricals a share
    for each category that occurs. Categories and levels are in a categorical's declared order,
    or sorted. An item with no values gives NaN, with a warning.

    Parameters
    ----------
    X : data frame, Arrow table or list of them
        The sample, or its imputed files, whose results are pooled.
    y : column name or list of them
        The items. With one file and a `MultipleImputation`, the list holds one item's plausible
        values, and the first names it. For several items, give each one's values as a list
        inside the list, as in ``[["math1", "math2"], ["read1", "read2"], "age"]``.
    by : column name or list of them, optional
        Each is a breakdown of its own. A tuple crosses columns.
    estimator : estimator, default=AutoInterval()
        It gives the interval and any weighting steps, which are run once. Its ``statistic`` is
        used for numbers. With "total" the other items give counts, and `Standardized` serves
        all items. If it is fitted and no keyword describes a design, its own design is used.
    alpha : float, default=0.05
        The error rate of the limits.
    lonely : str, default="raise"
        How a stratum with one sampled unit enters the variance, as for `WaldInterval`.
    **keywords
        The keywords of ``fit``, such as ``design`` and ``domain``.

    Returns
    -------
    pandas.DataFrame
        ``variable``, ``category``, ``by`` and ``level``, which are None where they do not
        apply; the columns of ``summary()``; and ``reliable``. Shares and counts are reliable if
        they meet the NCHS presentation standards. Other results need 8 degrees of freedom, and
        Student's 95% limits at most 130% of the estimate apart. The verdict is the same whatever
        the table's interval, except that a row without limits is never reliable.

    See Also
    --------
    publication_table : The same estimates, laid out for print.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> table = sk.tabulate(schools, ["api00", "awards"], strata="stype", population_size="fpc")
    >>> table[["variable", "category", "estimate", "reliable"]].round(2)
      variable category  estimate  reliable
    0    api00     None    662.29      True
    1   awards       No      0.36      True
    2   awards      Yes      0.64      True
    """
    alpha, breakdowns = check_alpha(alpha), read_breakdowns(by)
    fitter = Fitter(X, estimator, keywords, lonely)
    fitter.check_denominator([fitter.measure])
    items = read_items(fitter.files, y, is_pooled=fitter.is_pooled)
    found = (
        estimates
        for breakdown in breakdowns
        for estimates in fitter.estimate(items, fitter.measure, breakdown, alpha)
    )
    blocks = {
        (estimates.item, estimates.breakdown): _rows(estimates)
        for estimates in progress(found, len(items) * len(breakdowns), "block")
    }
    ordered = [blocks[key] for key in product(items, breakdowns)]
    columns = {name: np.concatenate([block[name] for block in ordered]) for name in ordered[0]}
    return pd.DataFrame({name: pd.Series(v, dtype=v.dtype) for name, v in columns.items()})


def _rows(estimates: Estimates) -> dict[str, np.ndarray]:
    """Return the table's columns for one item and one breakdown."""
    assert estimates.item is not None
    rows = [
        (estimates.item.name, category, estimates.breakdown, level)
        for level, category in product(estimates.levels, estimates.categories)
    ]
    labels = (np.fromiter(column, object, len(rows)) for column in zip(*rows, strict=True))
    return {
        **dict(zip(_LABELS, labels, strict=True)),
        **{name: values.ravel() for name, values in estimates.columns.items()},
        "reliable": pd.isna(estimates.reasons).ravel(),
    }
