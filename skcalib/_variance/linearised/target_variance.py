"""The variance that comes from targets which another survey estimated.

If b holds a result's derivatives by the targets, and L L′ is their covariance, it is |L′b|².
Each entry of L′b is the *effect* of one independent error in the targets. The other survey is
independent of this one, so the variance adds to that of sampling.
"""

from collections.abc import Iterator
from itertools import islice, starmap

import numpy as np

from skcalib._statistics.base import Estimate
from skcalib._support.limits import BLOCK
from skcalib._support.typing import Floats
from skcalib._weighting.chain import Chain


def target_variance(estimate: Estimate, chain: Chain) -> Floats:
    """Return domains × columns of variances; zeros if every target is exact."""
    variance = np.zeros(estimate.values.shape)
    for effects in _effects(estimate, chain):
        variance += (effects**2).sum(axis=0)
    return variance


def target_covariance(estimate: Estimate, chain: Chain) -> Floats | float:
    """Return the covariance of the results, ordered by domain and then column."""
    tables = (effects.reshape(len(effects), -1) for effects in _effects(estimate, chain))
    return sum((table.T @ table for table in tables), 0.0)


def _effects(estimate: Estimate, chain: Chain) -> Iterator[Floats]:
    """Yield errors × domains × columns, for a batch of errors at a time.

    It takes one pass through the steps for each result, or else one for each error.
    """
    statistic, shape = estimate.statistic, estimate.values.shape
    if not chain.n_target_errors:
        return
    if statistic.uses_all_rows or estimate.values.size <= chain.n_target_errors:
        influences = starmap(estimate.influence, np.ndindex(shape))
        yield np.column_stack([*map(chain.target_effects, influences)]).reshape(-1, *shape)
        return
    changes = chain.weight_changes()
    batch_size = max(4 * BLOCK // max(len(estimate.weights), estimate.values.size), 1)
    while batch := list(islice(changes, batch_size)):
        effects = np.empty((len(batch), *shape))
        for column in range(shape[1]):
            scores = estimate.scores(column)
            effects[..., column] = [statistic.domains.total(change * scores) for change in batch]
        yield effects
