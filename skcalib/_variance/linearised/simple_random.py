"""The variance under simple random sampling, which a design effect is measured against.

For a domain with n rows, weights w that add up to N, and scores z with weighted mean z̄, it is

    (1 − n/N) × N/(n − 1) × Σ w (z − z̄)²,

where 1 − n/N is left out unless the design has population sizes. If the statistic uses all
rows, those outside the domain add a second such term, as a simple random sample of their own.
The result is domains × columns.
"""

import numpy as np

from skcalib._statistics.base import Estimate
from skcalib._support.typing import Floats, Numbers
from skcalib._weighting.chain import Chain

# Weights that exceed the number of rows by no more than this share are those of a census.
_CENSUS = 1e-9


def simple_random_variance(estimate: Estimate, chain: Chain) -> Floats:
    """Return each result's variance in a simple random sample; NaN where it would have none."""
    statistic, weights = estimate.statistic, chain.weights
    domains = statistic.domains
    if statistic.counts_rows:
        return _of_domain_sizes(domains.total(weights), chain)[:, None]
    if statistic.uses_all_rows and domains.groups is not None:
        return _over_all_rows(estimate, chain)
    if estimate.first_phase_scores(0) is not None:  # Its scores are a working model's residuals.
        estimate = statistic.at(weights)
    sizes = domains.total(weights)
    factors = _factors(sizes, domains.counts(len(weights)), chain)
    variance = np.empty(estimate.values.shape)
    for column in range(len(statistic.labels)):
        scores = estimate.scores(column)
        if not statistic.is_centred:
            scores = scores - domains.per_row(domains.total(weights * scores) / sizes)
        variance[:, column] = factors * domains.weighted_total(weights, np.square(scores))
    return variance


def _factors(sizes: Floats, n_rows: Numbers, chain: Chain) -> Floats:
    """Return (1 − n/N) × N/(n − 1)."""
    factors: Floats = sizes / (n_rows - 1)
    if chain.design.draws[0].population is not None:
        factors *= np.where(sizes > n_rows * (1 + _CENSUS), 1 - n_rows / sizes, np.nan)
    return factors


def _of_domain_sizes(sizes: Floats, chain: Chain) -> Floats:
    """Compare with a sample of the whole population, since a domain's size is what varies.

    The size of a domain that holds every row would not vary at all.
    """
    weights = chain.weights
    population = weights.sum(keepdims=True)
    factor = _factors(population, np.array([np.count_nonzero(weights)]), chain)
    others = 1 - sizes / population
    return np.where(np.abs(others) > _CENSUS, factor * sizes * others, np.nan)


def _over_all_rows(estimate: Estimate, chain: Chain) -> Floats:
    """Add the terms of the rows inside and outside each domain, about their common mean."""
    weights, variance = chain.weights, np.empty(estimate.values.shape)
    groups = estimate.statistic.domains.codes(len(weights))
    for level in range(len(variance)):
        is_inside = groups == level
        sides = np.array([is_inside, ~is_inside]) & (weights != 0)
        n_rows = sides.sum(axis=1)
        factors = _factors(sides @ weights, n_rows, chain)
        if n_rows[1] < 2 or np.isnan(factors[1]):
            factors[1] = 0
        for column in range(len(estimate.statistic.labels)):
            scores = estimate.influence(level, column)
            deviations = scores - weights @ scores / weights.sum()
            variance[level, column] = factors @ (sides @ (weights * deviations**2))
    return variance
