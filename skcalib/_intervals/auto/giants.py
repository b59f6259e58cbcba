"""What the frame's units that are larger than any in the sample could do to an estimate.

Let m be the largest sampled size, and call the frame's units of size x > m the *giants*. A line is
fitted to the sampled units' values against their sizes, and extended to the giants:

    shortfall   = (slope of what the weighting leaves unexplained) × Σ (x − m)
    uncertainty = ¼ |slope| √Σ {x log²(x/m)}²

docs/methods/frame.md gives the reasons.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skcalib._design.frame import FrameSizes
from skcalib._support.grouping import representatives, sums
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._variance.analysis import Analysis

# At k times the largest sampled size, a unit's value is uncertain by this × log²k of itself.
_BEND = 0.25
# A line that fits closely bends less: by at most so many times the scatter about it.
_MOST_SCATTERS = 5.0
# Added to each size, as a share of their mean, so that a size of zero has a variance too.
_OFFSET = 0.01


class Giants(NamedTuple):
    """The allowance for the giants, and how many they are."""

    #: For each result: what the estimate lacks for want of them, and the uncertainty of that.
    shortfall: Floats
    uncertainty: Floats
    #: For each domain: their number, their share of its size, and the share that is excess.
    number: Floats
    share: Floats
    excess: Floats


def find_giants(analysis: Analysis, frame: FrameSizes, table: Floats | None = None) -> Giants:
    """Work out the allowance for every result, or for the one contrast Σ `table` × results."""
    chain, layout = analysis.chain, analysis.units
    size, weights = analysis.domains.size, chain.components[0].direct
    rows = (
        np.arange(len(weights))
        if layout.entry is None
        else representatives(layout.entry, len(layout.cell))
    )
    level = layout.level[layout.cell]
    x = frame.sampled_sizes[rows]
    unit_weights = layout.totals(weights)
    level = np.where(unit_weights != 0, level, size)
    is_certain = _is_certain(analysis, frame)[rows]
    # A unit taken for certain stands for no other, but it does show where the line goes.
    standing, seen = (_largest(x, np.where(out, size, level), size) for out in (is_certain, False))
    standing = np.where(standing < 0, seen, standing)
    large = np.flatnonzero(frame.sizes > np.append(standing * (1 + 1e-6), np.inf)[frame.domain])
    sizes, domain = frame.sizes[large], frame.domain[large]
    certain = np.maximum(x - np.append(standing, 0)[level], 0) * is_certain
    excess = np.maximum(
        sums(domain, sizes - standing[domain], size) - sums(level, certain, size + 1)[:size], 0
    )
    is_beyond = sizes > seen[domain] * (1 + 1e-6)
    logs = np.where(is_beyond & (seen[domain] > 0), np.log(sizes / seen[domain]), 0)
    distance = np.sqrt(sums(domain, (sizes * logs**2) ** 2, size))

    line = _Line(x, level, size, _OFFSET * frame.sizes.mean())
    scale = frame.sampled_counts[rows] / unit_weights
    if analysis.statistic.is_centred:  # The scores of a mean are over its estimated size.
        scale = scale * np.append(analysis.domains.total(chain.weights) / frame.counts, 0)[level]
    allowances = []
    for values, residuals in _row_values(analysis, table):
        slope, scatter = line.fit(scale * layout.totals(weights * values))
        most = _MOST_SCATTERS * scatter * np.sqrt(seen + line.offset) / seen
        unexplained, _ = line.fit(scale * layout.totals(residuals))
        allowances.append([unexplained * excess, np.fmin(_BEND * np.abs(slope), most) * distance])
    shortfall, uncertainty = np.nan_to_num(allowances).transpose(1, 2, 0)
    if table is not None:  # Each domain has its own giants, with errors of their own.
        shortfall = shortfall.sum(keepdims=True)
        uncertainty = np.sqrt((uncertainty**2).sum(keepdims=True))
    totals = sums(frame.domain, frame.sizes, size + 1)[:size]
    missed = sums(domain, is_beyond, size), sums(domain, sizes * is_beyond, size) / totals
    return Giants(shortfall, uncertainty, *missed, excess / totals)


def _row_values(analysis: Analysis, table: Floats | None) -> Iterator[tuple[Floats, Floats]]:
    """Yield the values to fit the line to and the weighted residuals, by column or for `table`."""
    estimate, statistic = analysis.estimate, analysis.statistic

    def read(column: int) -> tuple[Floats, Floats]:
        # A giant cluster adds to a mean's denominator too, as any giant does to a ratio's.
        is_plain = analysis.units.entry is None and statistic.base is None
        amounts = statistic.amounts(estimate, column) if is_plain else None
        values = estimate.scores(column) if amounts is None else amounts
        return values, analysis.scores.domain_residuals(column)[0][1]

    if table is None:
        yield from map(read, range(len(statistic.labels)))
    else:
        used = np.flatnonzero(table.any(axis=0)).tolist()
        values, residuals = np.sum([estimate.per_row(table[:, j]) * read(j) for j in used], axis=0)
        yield values, residuals


def _is_certain(analysis: Analysis, frame: FrameSizes) -> Mask:
    """Mark the rows of units that were sure to be drawn, by the design or by a weight of 1."""
    design = analysis.chain.design
    is_one = (design.weights == 1) & (design.weights.sum() > frame.counts.sum() / 2)
    return np.asarray((design.row_fractions == 1) | (is_one & ~is_one.all()))


def _largest(values: Floats, level: Codes, size: int) -> Floats:
    """Return each domain's largest value, or −1."""
    largest = np.full(size + 1, -1.0)
    np.maximum.at(largest, level, values)
    return largest[:size]


class _Line:
    """Least squares in each domain, for a variance that grows in proportion to the size x."""

    def __init__(self, x: Floats, level: Codes, size: int, offset: float) -> None:
        self.level, self.size, self.offset, self.x = level, size, offset, x
        self.weights = 1 / (x + offset)
        self.centred = self._centre(x)
        self.squares = self._total(self.weights * self.centred**2)

    def fit(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the slope, and the residuals' standard deviation over the root of the size."""
        level, weights = self.level, self.weights
        y = np.where(level < self.size, y, 0)
        slope = self._total(weights * self.centred * y) / self.squares
        # Where the sampled sizes are all alike, the line goes through the origin.
        is_flat = self.squares <= 1e-12 * self._total(weights * self.x**2)
        slope = np.where(is_flat, self._total(y) / self._total(self.x), slope)
        leverage = weights * (
            1 / self._total(weights)[level] + self.centred**2 / self.squares[level]
        )
        residuals = self._centre(y) - slope[level] * self.centred
        variance = self._total(residuals**2 / (1 - leverage.clip(0, 0.9))) / self._total(
            1 / weights
        )
        is_thin = is_flat | (np.bincount(level, minlength=self.size + 1) < 3)
        return slope[:-1], np.where(is_thin, np.inf, np.sqrt(variance))[:-1]

    def _total(self, values: Floats) -> Floats:
        return sums(self.level, values, self.size + 1)

    def _centre(self, values: Floats) -> Floats:
        return values - (self._total(self.weights * values) / self._total(self.weights))[self.level]
