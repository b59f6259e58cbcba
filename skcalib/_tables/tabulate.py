"""Many items by many breakdowns, from one weighting."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcalib._estimators.base import SurveyEstimator, check_estimator
from skcalib._estimators.imputation import MultipleImputation
from skcalib._estimators.intervals.auto import AutoInterval
from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._estimators.pipeline import SurveyPipeline
from skcalib._estimators.request import OUTCOME_KEYWORDS
from skcalib._estimators.results import Results
from skcalib._estimators.steps.base import WeightingStep
from skcalib._inputs.column import Column
from skcalib._inputs.labels import plain
from skcalib._inputs.options import check_alpha
from skcalib._inputs.table import Table, is_frame, is_name
from skcalib._support.typing import Frame, Name, Names
from skcalib._tables.reliability import share_is_reliable, value_is_reliable

_LABELS = ("variable", "category", "by", "level")
_BATCH = 16


def tabulate(
    X: Frame | Sequence[Frame],
    y: Names,
    by: Name | Sequence[Name | tuple[Name, ...]] | None = None,
    estimator: SurveyEstimator | None = None,
    alpha: float = 0.05,
    **keywords: Any,
) -> pd.DataFrame:
    """Estimate each item overall and by each breakdown, on the rows that the item has.

    Numbers give means. Booleans give the share that is true, and text and categoricals a share
    for each category. Categories and levels are in a categorical's declared order, or sorted.

    Parameters
    ----------
    X : data frame or Arrow table
        The sample; for a `MultipleImputation`, the list of completed frames.
    y : column name or list of them
        The items.
    by : column name or list of them, optional
        Each is a breakdown of its own. A tuple crosses columns.
    estimator : estimator, default=AutoInterval()
        Its weighting steps are run once. Its ``statistic`` is used for numbers; with "total",
        the other items give counts.
    alpha : float, default=0.05
        The error rate of the limits.
    **keywords
        The keywords of ``fit``, such as ``design`` and ``domain``.

    Returns
    -------
    pandas.DataFrame
        ``variable``, ``category``, ``by`` and ``level``, which are None where they do not
        apply; the columns of ``summary()``; and ``reliable``. For shares and counts that follows
        the NCHS presentation standards. Other results need 8 degrees of freedom, and a 95%
        interval no longer than 130% of the estimate.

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
    alpha = check_alpha(alpha)
    estimator = AutoInterval() if estimator is None else check_estimator(estimator)
    is_imputed = isinstance(X, list | tuple) and len(X) > 0 and is_frame(X[0])
    if is_imputed and not isinstance(estimator, MultipleImputation):
        raise ValueError("A list of frames needs estimator=MultipleImputation(AutoInterval()).")
    table = Table(X[0] if is_imputed else X)  # type: ignore[index]
    items = {name: table.column(name, "y") for name in _names(y, "y")}
    breakdowns = [by] if isinstance(by, tuple) else [] if by is None else _names(by, "by")
    fitter = _Fitter(estimator, X, keywords)
    statistics = {name: _statistic(item, fitter.statistic) for name, item in items.items()}
    # Numeric items share a fit, and with it the work on their rows' design and levels.
    numeric = [name for name, item in items.items() if _is_amount(item) and fitter.can_share]
    batches = [numeric[k : k + _BATCH] for k in range(0, len(numeric), _BATCH)]
    batches += [[name] for name in items if name not in numeric]
    blocks: dict[Any, list[dict[str, Any]]] = {name: [] for name in items}
    for names, breakdown in product(batches, [None, *breakdowns]):
        first, statistic = items[names[0]], statistics[names[0]]
        results = fitter.fit(names, breakdown, statistic)
        columns = _rows(results, alpha, names, breakdown, first.is_boolean())
        if statistic in ("total", "count") and not _is_amount(first):
            with warnings.catch_warnings(action="ignore"):
                columns["reliable"] = _judge(fitter.fit(names, breakdown, "proportion"))
        order = results.declared_order()
        for name in names:
            rows = order[columns["variable"][order] == name]
            blocks[name].append({key: values[rows] for key, values in columns.items()})
    ordered = [block for own in blocks.values() for block in own]
    found = {key: np.concatenate([block[key] for block in ordered]) for key in ordered[0]}
    return pd.DataFrame({key: pd.Series(own, dtype=own.dtype) for key, own in found.items()})


def _names(given: Any, role: str) -> list[Any]:
    names = list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    can_cross = role == "by"
    parts = [part for own in names for part in (own if can_cross and type(own) is tuple else [own])]
    if not all(map(is_name, parts)) or len(set(names)) < len(names) or not (names or can_cross):
        raise ValueError(f"{role} must be the name of a column of X, or a list of different names.")
    return names


def _prefix(estimator: Any) -> str:
    """Return the path to the options of the estimator that gives the interval."""
    if isinstance(estimator, MultipleImputation):
        return "estimator__" + _prefix(check_estimator(estimator.estimator))
    if isinstance(estimator, SurveyPipeline):
        clone(estimator)._members()
        return f"{estimator.steps[-1][0]}__"
    return ""


def _is_amount(item: Column) -> bool:
    return item.is_numeric() and not item.is_boolean()


def _statistic(item: Column, chosen: str) -> str:
    if _is_amount(item):
        return chosen
    if not item.is_boolean():
        item.refuse_numbers_as_text()
    if chosen in ("total", "count"):
        return "total" if item.is_boolean() else "count"
    return "proportion"


class _Fitter:
    """Fits items by a breakdown. The weighting steps run once, unless they depend on y."""

    def __init__(self, estimator: Any, X: Any, keywords: dict[str, Any]) -> None:
        self.X, self.model, self.prefix = X, clone(estimator), _prefix(estimator)
        options = self.model.set_params(**{self.prefix + "missing": "omit_each"}).get_params()
        self.statistic = options[self.prefix + "statistic"]
        self.q = options.get(self.prefix + "q", 0.5)
        if not isinstance(self.statistic, str) or self.statistic == "correlation":
            raise ValueError(
                "tabulate gives results for one column at a time: no model or correlation."
            )
        self.keywords, self.can_share = {k: v for k, v in keywords.items() if v is not None}, False
        if not isinstance(self.model, MultipleImputation):
            self._weigh()

    def _weigh(self) -> None:
        steps, last = clone(self.model)._members()
        if any(step._scope().uses_y for step in steps):
            return
        self.can_share = self.statistic not in ("count", "proportion")
        described = {k: v for k, v in self.keywords.items() if k not in OUTCOME_KEYWORDS}
        if steps or described.keys() - {"design"}:
            asked = {k: v for k, v in self.keywords.items() if k in OUTCOME_KEYWORDS}
            self.keywords = asked | {"design": self.model.fit(self.X, **described)}
            is_step = isinstance(last, WeightingStep)
            self.model = WaldInterval(missing="omit_each") if is_step else clone(last)
            self.prefix = ""

    def fit(self, names: list[Any], breakdown: Any, statistic: str) -> Results:
        options: dict[str, Any] = {self.prefix + "statistic": statistic}
        if not np.array_equal(self.q, 0.5):
            options[self.prefix + "q"] = self.q if statistic == "quantile" else 0.5
        keywords = dict(
            self.keywords, by=list(breakdown) if type(breakdown) is tuple else breakdown
        )
        if statistic != self.statistic:
            keywords.pop("denominator", None)
        y = names if len(names) > 1 else names[0]
        results: Results = self.model.set_params(**options).fit(self.X, y, **keywords)._results()
        return results


def _rows(
    results: Results, alpha: float, names: list[Any], breakdown: Any, is_boolean: bool
) -> dict[str, Any]:
    """Return the table's columns for one fit."""
    statistic, columns = results.statistic, results.columns(alpha)
    levels = [None] if statistic.outcomes.levels is None else map(plain, statistic.outcomes.levels)
    items: list[Any] = statistic.labels  # For several quantiles they are (name, q) already.
    if statistic.name in ("proportion", "count") and statistic.several:
        items = [(names[0], category) for category in items]
    elif len(items) == len(names) and not isinstance(items[0], tuple):
        items = [(name, True if is_boolean else None) for name in names]
    rows = [(*item, breakdown, level) for level in levels for item in items]
    labels = (np.fromiter(own, object, len(rows)) for own in zip(*rows, strict=True))
    reliable = _judge(results, columns if alpha == 0.05 else None)
    return {**dict(zip(_LABELS, labels, strict=True)), **columns, "reliable": reliable}


@np.errstate(all="ignore")
def _judge(results: Results, columns: Any = None) -> Any:
    """Say which results are reliable, from their summary at the 95% level."""
    if columns is None:
        with warnings.catch_warnings(action="ignore"):
            columns = results.columns(0.05)
    df = np.broadcast_to(results.analysis.df, results.inference.estimate.shape).ravel()
    is_share = results.statistic.name == "proportion"
    return (share_is_reliable if is_share else value_is_reliable)(columns, df)
