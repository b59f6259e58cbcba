"""The search for the strata, cut from sorted sizes, with the least variance of their total.

The variance is Σ N_h S_h² (N_h − n_h) / n_h over the sampled strata, for N_h units whose sizes
have variance S_h², of which n_h are drawn. Arrays have one value for each stratum or pair of cuts.

Put a price on a sampled unit, and each stratum's best sample size and its cost depend on
that stratum alone. The best cuts on a grid are then a shortest path, and the price is
bisected until the sample sizes add up. A second dynamic program moves all cuts and sample
sizes at once, off the grid and to the exact total, until no move helps.
"""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from skcalib._support.typing import Codes, Floats
from skcalib.planning._apportionment import best_count, least_variance

_GRID = 80  # Points on each of the grid's four scales.
_PRICE_TOLERANCE = 1e-4  # Prices this close, in proportion, buy the same cuts.
_LEAST_GAIN = 1e-5  # A move that lowers the variance by a smaller share ends the search.
_REACH = np.arange(-3, 4)  # How far one move can change the sample size below a cut.


@dataclass(frozen=True)
class Stratification:
    """Stratum h holds the distinct sizes from `cuts[h]` up to `cuts[h + 1]`.

    The units past the last cut are all taken.
    """

    cuts: Codes
    counts: Codes
    variance: float


class BoundarySearch:
    """A frame's distinct sizes, with running sums that give any stratum's variance at once."""

    def __init__(self, sizes: Floats, n_strata: int, min_size: int) -> None:
        self.values, ties = np.unique(sizes, return_counts=True)
        excess = (self.values - self.values[0]) / sizes.sum()  # So a variance is a squared CV.
        self._below, self._sums, self._squares = (
            np.append(0, np.cumsum(ties * excess**power)) for power in (0, 1, 2)
        )
        self.n_units, self._end = len(sizes), len(ties)
        self.min_size = min(min_size, self.n_units)
        # Far below any real variance, it shares units by number among strata of equal sizes.
        gap = np.diff(self.values).min(initial=self.values[-1]) / sizes.sum()
        self._floor = max(1e-6 * gap**2 / self.n_units, 1e-100)
        tightest = self._tightest_cuts(n_strata)
        self.n_strata = len(tightest) - 1
        self._grid = np.union1d(tightest, self._grid_cuts(ties))

    def for_size(self, n: int) -> Stratification:
        """Return the best stratification found for a sample of `n`."""
        starts = [cuts for cuts in self._priced_cuts(n) if self._fewest(cuts) <= n]
        candidates = [self._improve(self._allocate(cuts, n), n) for cuts in starts]
        return min(candidates, key=lambda candidate: candidate.variance)

    def for_cv(self, cv: float) -> Stratification:
        """Return the stratification with the smallest sample found whose CV is at most `cv`."""
        fewest = self.n_strata * self.min_size
        cuts = self.for_size(min(2 * fewest, self.n_units)).cuts
        while True:
            n = self._size_for(cuts, cv)
            if n == fewest or (smaller := self.for_size(n - 1)).variance > cv**2:
                candidates = self.for_size(n), self._allocate(cuts, n)
                return min(candidates, key=lambda candidate: candidate.variance)
            cuts = smaller.cuts

    def _size_for(self, cuts: Codes, cv: float) -> int:
        sizes = range(self._fewest(cuts), self.n_units + 1)
        return sizes[
            bisect_left(sizes, True, key=lambda n: self._allocate(cuts, n).variance <= cv**2)
        ]

    def _tightest_cuts(self, n_strata: int) -> Codes:
        """Cut as many of `n_strata` as ties allow, each as small as it may be."""
        cuts = [0]
        while len(cuts) <= n_strata and self._taken(cuts[-1]) >= self.min_size:
            cuts.append(int(self._below.searchsorted(self._below[cuts[-1]] + self.min_size)))
        return np.array(cuts)

    def _grid_cuts(self, ties: Codes) -> Codes:
        """Space cuts evenly by count, by size, by the sum of roots and by log rank."""
        steps = np.linspace(0, 1, _GRID)
        roots = np.append(0, np.cumsum(ties * np.sqrt(self.values)))
        return np.concatenate(
            [
                self._below.searchsorted(steps * self.n_units),
                self.values.searchsorted(self.values[0] + steps * np.ptp(self.values)),
                roots.searchsorted(steps * roots[-1]),
                self._end - np.rint(self._end**steps).astype(np.intp),
                np.arange(max(self._end - _GRID // 2, 0), self._end + 1),
            ]
        ).clip(max=self._end)

    def _taken(self, last_cut: Any) -> Any:
        return self.n_units - self._below[last_cut]

    def _fewest(self, cuts: Codes) -> int:
        return int(self._taken(cuts[-1])) + self.n_strata * self.min_size

    def _strata(self, low: Codes, high: Codes) -> tuple[Floats, Floats]:
        """Return N and S² of the strata between cuts."""
        units = self._below[high] - self._below[low]
        total, squares = (sums[high] - sums[low] for sums in (self._sums, self._squares))
        variances = (squares - total**2 / np.maximum(units, 1)) / np.maximum(units - 1, 1)
        return units, np.maximum(np.where(high - low > 1, variances, 0), self._floor)

    def _variance(self, units: Floats, variances: Floats, counts: Any) -> Floats:
        """Return each stratum's part of the variance; infinite if it cannot give `counts`."""
        part = units * variances * (units - counts) / np.maximum(counts, 1)
        return np.where((counts >= self.min_size) & (counts <= units), part, np.inf)

    def _allocate(self, cuts: Codes, n: int) -> Stratification:
        units, variances = self._strata(cuts[:-1], cuts[1:])
        least, most = np.full(self.n_strata, self.min_size), units.astype(np.intp)
        counts = least_variance(n - self._taken(cuts[-1]), units * np.sqrt(variances), least, most)
        return Stratification(cuts, counts, float(self._variance(units, variances, counts).sum()))

    def _priced_cuts(self, n: int) -> list[Codes]:
        """Return the best cuts on the grid at the prices that buy just under and over `n`."""
        grid = self._grid
        units, variances = self._strata(grid[:, None], grid)
        need = units**2 * variances

        def buy(price: float) -> tuple[Codes, float]:
            counts = best_count(need / price, self.min_size, units)
            costs = self._variance(units, variances, counts) + price * counts
            steps = [costs[:1], *[costs] * (self.n_strata - 1), price * self._taken(grid)[:, None]]
            path = _shortest_path(steps)[:-1]
            return grid[path], counts[path[:-1], path[1:]].sum() + self._taken(grid[path[-1]])

        cheap, dear = self._floor / 2, 2 * self.n_units * float(need.max())
        found = {True: buy(dear)[0]}
        while dear > cheap * (1 + _PRICE_TOLERANCE):
            price = float(np.sqrt(cheap * dear))
            cuts, bought = buy(price)
            if bought == n:
                return [cuts]
            found[bought < n] = cuts
            cheap, dear = (cheap, price) if bought < n else (price, dear)
        return list(found.values())

    def _improve(self, current: Stratification, n: int) -> Stratification:
        while (moved := self._allocate(self._move(current, n), n)).variance < current.variance:
            gain, current = 1 - moved.variance / current.variance, moved
            if gain < _LEAST_GAIN:
                break
        return current

    def _move(self, current: Stratification, n: int) -> Codes:
        """Return the best cuts near the current ones. A node is a cut and the sample below it."""
        strides = np.rint(np.append(np.arange(8), np.geomspace(8, max(self._end, 8), 16)))
        offsets = np.append(-strides, strides).astype(np.intp)
        near = [np.unique((cut + offsets).clip(0, self._end)) for cut in current.cuts[1:]]
        nodes = [(np.array([0]), np.array([0]))]
        for cuts, used in zip(near[:-1], current.counts.cumsum(), strict=False):
            nodes.append((cuts.repeat(len(_REACH)), np.tile(used + _REACH, len(cuts))))
        nodes.append((near[-1], n - self._taken(near[-1])))
        steps = [
            self._variance(*self._strata(low[:, None], high), after - before[:, None])
            for (low, before), (high, after) in pairwise(nodes)
        ]
        path = _shortest_path(steps)
        return np.array([cuts[node] for (cuts, _), node in zip(nodes, path, strict=True)])


def _shortest_path(steps: list[Floats]) -> Codes:
    """Return the cheapest path's node in each layer, from the costs between adjacent layers."""
    best, origins = np.zeros(1), []
    for costs in steps:
        totals = best[:, None] + costs
        origins.append(totals.argmin(axis=0))
        best = totals.min(axis=0)
    path = [best.argmin()]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.array(path[::-1])
