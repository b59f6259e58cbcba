"""Compare the levels of a breakdown: a test, and for two levels the standardised difference.

For a number, the standardised difference is |ȳ₁ − ȳ₂| / √((s₁² + s₂²)/2), with each group's
weighted variance. For categories it is Yang and Dalton's (2012) √(d′ S⁻¹ d), where d holds the
differences of the shares p and S is the two groups' mean of diag(p) − p p′.
"""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._support.messages import silenced, warn
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._tables.estimates import Estimates
from skcalib._tables.fitting import About, Fitter, Measure
from skcalib._tables.items import Item, ItemType
from skcalib._tables.publication.choices import Choice
from skcalib._tables.significance.independence import independence_of
from skcalib._tables.significance.pearson import CellShares
from skcalib._tables.significance.ranks import MeanRanks, rank_test_of, regression_test
from skcalib.exceptions import UndefinedResultWarning

_QUANTILES = ("median", "lower_quartile", "upper_quartile", "quantile")
# The statistics whose fits hold the item's own values, from which its variance is taken.
_OF_RAW_VALUES = ("mean", "total", "standard_deviation", "variance", *_QUANTILES)


class Method(Enum):
    """A test, in the words of a note."""

    RAO_SCOTT = "Rao and Scott's test of independence for categories"
    EQUAL_MEANS = "the F test of equal means"
    RANKS = "a rank test for medians and other quantiles"
    EQUAL_ESTIMATES = "the F test of equal estimates"


@record
class Comparison:
    """What the levels of one breakdown show about one statistic; NaN where there is no answer."""

    method: Method
    p_value: float
    standardized_difference: float


def tested(choices: Sequence[Choice]) -> list[Choice]:
    """Return the statistics of an item that get a test: its usual ones, or else its first."""
    usual = [choice for choice in choices if choice.name in ("mean", "median", "proportion")]
    return usual or [choices[0]]


def compare(
    fitter: Fitter, estimates: Estimates, choice: Choice, is_shown: Mask, *, is_standardized: bool
) -> Comparison:
    """Compare the levels that the table shows. If they allow no test, warn and go on."""
    item = estimates.item
    assert item is not None
    # Pearson's test is of weighted cells, which neither a standard nor a model of y gives.
    has_cells = not (is_standardized or fitter.steps)
    method, p_value = _method(item, choice, has_cells), np.nan
    if item.is_empty:
        return Comparison(method, np.nan, np.nan)
    with About(item, estimates.breakdown):
        try:
            p_value = _p_value(fitter, item, estimates, method)
        except ValueError as error:
            warn(f"There is no p-value. {error}", UndefinedResultWarning)
    difference = _difference(item, estimates, choice, is_shown) if is_shown.sum() == 2 else np.nan
    return Comparison(method, p_value, difference)


def _method(item: Item, choice: Choice, has_cells: bool) -> Method:
    if item.type is not ItemType.NUMBER:
        return Method.RAO_SCOTT if has_cells else Method.EQUAL_ESTIMATES
    if choice.name in _QUANTILES:
        return Method.RANKS
    return Method.EQUAL_MEANS if choice.name == "mean" else Method.EQUAL_ESTIMATES


def _p_value(fitter: Fitter, item: Item, estimates: Estimates, method: Method) -> float:
    positions = estimates.positions[estimates.columns["n"][:, 0] > 0]
    if len(positions) < 2:
        raise ValueError("Fewer than two levels have a value.")
    if method in (Method.RAO_SCOTT, Method.RANKS):
        measure = Measure(MeanRanks if method is Method.RANKS else CellShares)
        with silenced():  # The estimates, which are of the same rows, have given the warnings.
            fits = fitter.fit(item.columns, measure, estimates.breakdown, fitter.wald())
            test_of = rank_test_of if method is Method.RANKS else independence_of
            return float(test_of([fitted._results() for fitted in fits])["p_value"])
    if item.type is ItemType.CATEGORY:
        # Shares that are 0 throughout tell nothing, and the last one follows from the others.
        positions = positions[:, np.nansum(estimates.columns["estimate"], axis=0) > 0][:, :-1]
    first, others = np.broadcast_to(positions[0], positions[1:].shape), positions[1:]
    contrasts = np.zeros((others.size, estimates.results.inference.estimate.size))
    rows = np.arange(others.size)
    contrasts[rows, others.ravel()], contrasts[rows, first.ravel()] = 1, -1
    interval, imputations = fitter.interval, estimates.imputations
    if (
        method is Method.EQUAL_MEANS
        and isinstance(interval, WaldInterval)
        and interval.df == "design"
    ):
        return float(regression_test(imputations, [contrasts] * len(imputations))["p_value"])
    return float(estimates.results.test(list(contrasts))["p_value"])


@np.errstate(all="ignore")
def _difference(item: Item, estimates: Estimates, choice: Choice, is_shown: Mask) -> float:
    values = estimates.columns["estimate"][is_shown]
    if item.type is ItemType.CATEGORY:
        return _between_shares(values / values.sum(axis=1, keepdims=True))
    if item.type is ItemType.NUMBER and choice.name not in _OF_RAW_VALUES:
        return np.nan
    means, variances = (moment[is_shown] for moment in _moments(item, estimates))
    if choice.name in ("mean", "proportion"):  # These are the table's, which may be standardised.
        means = values[:, 0]
    if item.type is ItemType.FLAG:
        return _between_shares(np.column_stack([means, 1 - means]))
    return float(np.abs(means[0] - means[1]) / np.sqrt(variances.mean()))


def _moments(item: Item, estimates: Estimates) -> Floats:
    """Return each level's weighted mean and variance, averaged over the imputations."""
    moments = []
    for results, name in zip(estimates.imputations, item.imputed_names, strict=True):
        outcomes, weights = results.statistic.outcomes, results.analysis.chain.weights
        y, domains = outcomes.columns[outcomes.names.index(name)], outcomes.domains
        size, n = domains.total(weights), domains.counts(len(y))
        mean = domains.total(weights * y) / size
        variance = domains.total(weights * (y - domains.per_row(mean)) ** 2) / size * n / (n - 1)
        moments.append([mean, variance])
    level = estimates.positions[:, 0] // len(estimates.results.statistic.labels)
    return np.asarray(np.mean(moments, axis=0)[:, level])


def _between_shares(shares: Floats) -> float:
    """Return Yang and Dalton's difference, from two groups × categories."""
    if not np.isfinite(shares).all():
        return np.nan
    difference = shares[0] - shares[1]
    covariance = (np.diag(shares.sum(axis=0)) - shares.T @ shares) / 2
    # Shares add up to 1, so S is singular. Adding a constant mends that, and d is orthogonal to it.
    solved = np.linalg.lstsq(covariance + 1, difference)[0]
    if not np.allclose(covariance @ solved, difference):  # The groups have no category in common.
        return np.inf
    return float(np.sqrt(np.abs(difference @ solved)))
