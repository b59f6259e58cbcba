"""The covariance of many results, from batches of their scores: never rows × results.

For the design's quadratic form Q, two results with weighted residuals e and f have the
covariance Q(e, f). The matrix is results × results, ordered by domain and then by column.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skcalib._design.variance import DomainLayout
from skcalib._statistics.base import Estimate
from skcalib._support.limits import BLOCK
from skcalib._support.typing import Floats, Sparse
from skcalib._variance.linearised.sparse_scores import ScoreMatrix
from skcalib._variance.linearised.step_columns import StepColumns

# A batch holds this many numbers, or else this many columns; each pair of batches is a pass.
_BATCH, _LEAST_COLUMNS = BLOCK, 8


def dense_covariance(
    terms: Callable[[int], list[tuple[DomainLayout, Floats]]], size: int
) -> Floats:
    """Work from each result's `terms`, whose layouts have one domain."""
    layouts = [layout for layout, _ in terms(0)]
    # With the rows added up to units first, a cluster sample usually needs one batch.
    by_unit = [DomainLayout(replace(layout.stage, unit=None)) for layout in layouts]
    edges = np.cumsum([len(layout.cell) for layout in layouts])[:-1]

    def totals(result: int) -> Floats:
        return np.concatenate([layout.totals(scores) for layout, scores in terms(result)])

    def between(first: list[Floats], second: list[Floats]) -> Floats:
        both = first if second is first else first + second
        pieces = zip(*(np.split(column, edges) for column in both), strict=True)
        joint: Any = sum(map(DomainLayout.covariance, by_unit, pieces))
        return np.asarray(joint[: len(first), -len(second) :])

    return _in_batches(totals, size, 1, between)


def has_indicators(estimate: Estimate) -> bool:
    """Say whether the results are shares or counts of many categories, so mostly of zeros."""
    statistic, n_columns = estimate.statistic, estimate.values.shape[1]
    is_plain = statistic.is_linear and estimate.first_phase_scores(0) is None
    return (
        is_plain
        and n_columns > _LEAST_COLUMNS
        and all(statistic.binary(j).all() for j in range(n_columns))
    )


def sparse_covariance(estimate: Estimate, steps: StepColumns) -> Floats:
    """Work from sparse scores, ordering the results by domain and then column.

    A share's scores are its indicator's amounts less the share times the base's. Taken apart,
    those are sparse even within a domain.
    """
    statistic, (n_domains, n_columns) = estimate.statistic, estimate.values.shape
    is_split = statistic.is_centred and has_indicators(estimate)
    groups = statistic.domains.codes(len(estimate.weights))
    inside = groups < n_domains

    def column(number: int) -> Sparse:
        values: Any
        if number == n_columns:
            values = np.broadcast_to(estimate.shares(), estimate.weights.shape)
        else:
            values = statistic.amounts(estimate, number) if is_split else estimate.scores(number)
        rows = np.flatnonzero((values != 0) & inside)
        entries = (values[rows], (rows, groups[rows]))
        return sparse.csc_array(entries, shape=(len(groups), n_domains))

    def between(first: list[Sparse], second: list[Sparse]) -> Floats:
        left = ScoreMatrix(steps, sparse.hstack(first, format="csc"))
        right = left if second is first else ScoreMatrix(steps, sparse.hstack(second, format="csc"))
        return left.covariance(right)

    covariance = _in_batches(column, n_columns + is_split, n_domains, between)
    level, number = np.divmod(np.arange(estimate.values.size), n_columns)
    places = number * n_domains + level
    if not is_split:
        return np.asarray(covariance[np.ix_(places, places)])
    base, values = n_columns * n_domains + level, np.nan_to_num(estimate.values.ravel())
    covariance = covariance[places] - values[:, None] * covariance[base]
    return np.asarray(covariance[:, places] - values * covariance[:, base])


def _in_batches(
    make: Callable[[int], Any], count: int, width: int, between: Callable[[Any, Any], Floats]
) -> Floats:
    """Fill a symmetric matrix from pairs of batches of `count` pieces, of `width` results each."""

    def batches(start: int) -> Iterator[tuple[slice, list[Any]]]:
        batch, held = [], 0
        for number in range(start, count):
            batch.append(make(number))
            held += batch[-1].size
            if (held >= _BATCH and len(batch) >= _LEAST_COLUMNS) or number == count - 1:
                yield slice((number + 1 - len(batch)) * width, (number + 1) * width), batch
                batch, held = [], 0

    covariance = np.empty((count * width, count * width))
    for rows, first in batches(0):
        covariance[rows, rows] = between(first, first)
        for columns, second in batches(rows.stop // width):
            covariance[rows, columns] = between(first, second)
            covariance[columns, rows] = covariance[rows, columns].T
    return covariance
