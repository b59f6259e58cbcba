"""The arithmetic of drawing samples."""

from typing import Any

import numpy as np
import scipy

from skcalib._support.grouping import members
from skcalib._support.typing import Codes, Floats


class SelectionLists:
    """Items sorted into groups, to be sampled many times."""

    def __init__(self, codes: Codes, n_groups: int) -> None:
        self.sizes = np.bincount(codes, minlength=n_groups)
        self._members = members(codes, n_groups)

    def draw(self, groups: Codes, counts: Codes, generator: np.random.Generator) -> Codes:
        """Draw `counts` items from each of `groups` without replacement, in random order."""
        return np.concatenate(
            [
                generator.choice(self._members[group], count, replace=False)
                for group, count in zip(groups.tolist(), counts.tolist(), strict=True)
            ]
        )


def largest_remainders(total: int, shares: Floats, least: Codes, most: Codes) -> Codes:
    """Share out `total` in proportion to `shares`, within limits that allow it."""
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
    budget *= 1 + 1e-12  # Rounding in a sum of costs must not lose the last unit.
    # Strata with no share take units last, by their room.
    shares = np.maximum(shares / (shares.max() or 1), 1e-100 * np.maximum(most, 1))
    counts = least.copy()
    while (is_open := (counts < most) & (costs <= budget - counts @ costs)).any():
        ceiling = np.where(is_open, most, counts)
        low, high = 1e-101, 1e116
        for _ in range(64):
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


def inclusion_probabilities(sizes: Floats, n: int) -> Floats:
    """Return probabilities in proportion to `sizes` that add up to `n`, none above 1."""
    certain = np.zeros(len(sizes), dtype=bool)
    while not certain.all():
        chances = np.where(certain, 1.0, (n - certain.sum()) * sizes / sizes[~certain].sum())
        if not (chances[~certain] >= 1 - 1e-12).any():
            return chances
        certain = chances >= 1 - 1e-12
    return np.ones(len(sizes))
