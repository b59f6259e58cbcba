"""Share a sample among strata in whole numbers, within bounds.

Every array has one value a stratum. Without bounds or rounding, stratum h would get a count n_h in
proportion to its share a_h. With a_h = N_h S_h / √c_h, where c_h is the cost of a unit, those
counts give the least variance Σ c_h a_h² / n_h for their cost Σ c_h n_h.
"""

from typing import Any

import numpy as np
import scipy

from skcalib._support.typing import Codes, Floats

# Rounding in a sum of costs must not lose the last unit.
_ROUNDING = 1e-12
# A stratum with no share gets this one, so that it takes units only once the others are full.
_LEAST_SHARE = 1e-100
# The search is for the count that a share of 1 earns. It runs from no units for any share to over
# 2⁵³ for the least, and so many halvings of that range's logarithm reach machine precision.
_SCALES, _N_HALVINGS = (1e-101, 1e116), 64


def largest_remainders(total: int, shares: Floats, least: Codes, most: Codes) -> Codes:
    """Share out `total` in proportion to `shares`, and round up the largest remainders."""
    # A stratum with no share takes units only once the others are full.
    shares = shares + (1e-9 * shares.sum() or 1)
    scale = scipy.optimize.brentq(
        lambda c: np.clip(c * shares, least, most).sum() - total,
        0,
        2 * (most / shares).max(),
        xtol=1e-300,
        maxiter=2000,
    )
    exact = np.clip(scale * shares, least, most)
    counts = np.floor(exact + 1e-9).astype(np.intp)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return np.asarray(counts)


def least_variance(
    budget: float, shares: Floats, least: Codes, most: Codes, costs: Floats | None = None
) -> Codes:
    """Spend `budget` on the units that lower Σ cost × share²/count most for their cost.

    A stratum's next unit gains share²/(count × (count + 1)) for each unit of cost, which
    falls as the count grows. So with equal costs no whole numbers do better.
    """
    costs = np.ones(len(shares)) if costs is None else costs
    budget *= 1 + _ROUNDING
    shares = np.maximum(shares / (shares.max() or 1), _LEAST_SHARE * np.maximum(most, 1))
    counts = least.copy()
    while (is_open := (counts < most) & (costs <= budget - counts @ costs)).any():
        ceiling = np.where(is_open, most, counts)
        low, high = _SCALES
        for _ in range(_N_HALVINGS):
            scale = np.sqrt(low * high)
            fits = best_count((scale * shares) ** 2, counts, ceiling) @ costs <= budget
            low, high = (scale, high) if fits else (low, scale)
        counts = best_count((low * shares) ** 2, counts, ceiling).astype(np.intp)
        # The next units tie, or the best of them is too dear.
        waiting = (counts < best_count((high * shares) ** 2, counts, ceiling)).nonzero()[0]
        counts[waiting[costs[waiting].cumsum() <= budget - counts @ costs]] += 1
    return counts


def best_count(need: Floats, least: Any, most: Any) -> Floats:
    """Return the whole count within limits at which need/count + count is least."""
    return np.asarray(np.clip(np.ceil(np.sqrt(need + 0.25) - 0.5), least, most))
