"""The values that a sample has not already shown to be impossible."""

import numpy as np

from skcalib._support.typing import Floats, Mask
from skcalib._variance.analysis import Analysis

# Fewer rows of one sign are too often chance: five are, once in 32 times, for each sign.
_LEAST_ROWS = 5
# Weights whose sum is off the population's size by this factor count in other units than rows.
_MOST_SCALE = 5


def possible_range(analysis: Analysis, is_binary: Mask) -> Floats:
    """Return the least and the greatest value of each result.

    A variable that has one sign in the sample is taken to keep it. If the population's size is
    known, the rows that were seen then count in full.
    """
    statistic, estimate, domains = analysis.statistic, analysis.estimate, analysis.domains
    bounds = np.empty((2, *estimate.values.shape))
    bounds[0], bounds[1] = statistic.range
    if not statistic.is_linear:
        return bounds
    row_share, n_unseen = _seen(analysis)
    has_positive_base = statistic.base is None or domains.total(statistic.base.clip(max=0)) == 0
    is_enough = (analysis.n[:, 0] >= _LEAST_ROWS) & has_positive_base
    for column, y in enumerate(statistic.outcomes.columns):
        seen, binary = domains.total(y), is_binary[:, column]
        is_one_signed = binary | (is_enough & (np.abs(seen) >= domains.total(np.abs(y))))
        bounds[0, :, column] = np.where(is_one_signed & (seen >= 0), seen * row_share, -np.inf)
        bounds[1, :, column] = np.where(is_one_signed & (seen < 0), seen * row_share, np.inf)
        most = (seen + n_unseen) * row_share if row_share else np.inf
        bounds[1, :, column] = np.where(binary, most, bounds[1, :, column])
    # Negative weights or a working model can put an estimate outside; a share's limits stay in.
    bounds = np.array([np.fmin(bounds[0], estimate.values), np.fmax(bounds[1], estimate.values)])
    ceiling = np.inf if statistic.is_total else 1.0
    return np.where(is_binary, bounds.clip(0, ceiling), bounds)


def _seen(analysis: Analysis) -> tuple[float, float]:
    """Return what a sampled row's y adds to the true value for certain, and the units not seen."""
    chain, statistic = analysis.chain, analysis.statistic
    draw = chain.design.draws[0]
    if draw.population is None:
        return 0.0, np.inf
    is_counted = draw.unit is None and chain.design.unequal is None
    size = float(draw.population.sum()) if is_counted else np.inf
    n_seen = len(chain.weights) if chain.measured is None else int(chain.measured.sum())
    n_unseen = size - n_seen + statistic.outcomes.n_omitted
    if statistic.is_total:
        total = float(chain.weights.sum())
        scale = total / (size if is_counted else np.sum(1 / chain.design.row_fractions))
        if scale < 1 / _MOST_SCALE or (is_counted and scale > _MOST_SCALE):
            return 0.0, np.inf
        return 1.0, n_unseen + (max(total - size, 0) if scale > 1 + 1e-6 else 0)
    is_whole_mean = statistic.base is None and statistic.outcomes.covers(chain.measured)
    return (1 / size if is_whole_mean else 0.0), n_unseen
