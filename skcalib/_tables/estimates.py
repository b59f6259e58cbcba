"""What a table takes from a fit: each item's results, in their declared order, with a verdict."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skcalib._estimators.base import SurveyEstimator
from skcalib._estimators.imputation import MultipleImputation
from skcalib._estimators.results import Results
from skcalib._inputs.labels import plain
from skcalib._support.records import record
from skcalib._support.typing import Codes
from skcalib._tables.items import Breakdown, Item, ItemType
from skcalib._tables.reliability import Evidence


@record
class Estimates:
    """One item's results by one breakdown. The arrays are levels × categories, in their order."""

    #: None for the population sizes.
    item: Item | None
    breakdown: Breakdown
    levels: Sequence[Any]
    #: The item's categories, or the levels of its quantiles; True for a flag; else None.
    categories: Sequence[Any]
    #: The columns of ``summary()``.
    columns: Mapping[str, np.ndarray]
    #: Why each result is unreliable, or None.
    reasons: np.ndarray
    n_cases: np.ndarray
    #: The fit's results, those of each imputation, and where these estimates lie in them.
    results: Results
    imputations: Sequence[Results]
    positions: Codes


def read_estimates(
    fits: list[SurveyEstimator], items: Sequence[Item | None], breakdown: Breakdown, alpha: float
) -> list[Estimates]:
    """Pool the fits to several imputations, judge the results, and part them by item."""
    imputations = [fitted._results() for fitted in fits]
    results = imputations[0]
    if len(fits) > 1:
        results = MultipleImputation(fits[0])._pool(fits)._results()
    columns, shape = results.columns(alpha), results.inference.estimate.shape
    evidence = Evidence.of([imputation.analysis for imputation in imputations])
    reasons = evidence.reasons(
        (np.isnan(columns["low"]) | np.isnan(columns["high"])).reshape(shape)
    )
    statistic, order = results.statistic, results.declared_order().reshape(shape)
    levels = statistic.outcomes.levels
    ordered = [None] if levels is None else [plain(levels[k]) for k in order[:, 0] // shape[1]]
    found = []
    for item, positions in zip(items, np.split(order, len(items), axis=1), strict=True):
        labels = [statistic.labels[k] for k in positions[0] % shape[1]]
        found.append(
            Estimates(
                item,
                breakdown,
                ordered,
                _categories(item, labels, has_own_axis=statistic.several and len(items) == 1),
                {name: values[positions] for name, values in columns.items()},
                reasons.ravel()[positions],
                evidence.n_cases.ravel()[positions],
                results,
                imputations,
                positions,
            )
        )
    return found


def _categories(item: Item | None, labels: list[Any], *, has_own_axis: bool) -> list[Any]:
    """Say what tells one item's results apart."""
    if item is None:
        return [None]
    if item.type is ItemType.CATEGORY and has_own_axis:
        return labels
    if all(isinstance(label, tuple) and label[0] == item.name for label in labels):
        return [label[1] for label in labels]  # Several quantiles are labelled (name, q).
    if has_own_axis:
        return labels
    return [True if item.type is ItemType.FLAG else None]
