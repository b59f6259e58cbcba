"""What the frame's units that are larger than any in the sample could do to an estimate."""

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
    """For each result: the error that their excess size predicts, and its uncertainty."""

    pull: Floats
    bend: Floats
    #: For each domain: their number, their share of its size, and the share that is excess.
    number: Floats
    share: Floats
    excess: Floats


def find_giants(analysis: Analysis, frame: FrameSizes) -> Giants:
    """Fit a line to the sampled units' values against their sizes, and extend it."""
    chain, estimate, layout = analysis.chain, analysis.estimate, analysis.units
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
    pull, bend = np.zeros((2, *estimate.values.shape))
    for column in range(pull.shape[1]):
        amounts = analysis.statistic.amounts(estimate, column)
        assert amounts is not None
        if (
            layout.entry is not None
            and analysis.statistic.is_centred
            and analysis.statistic.base is None
        ):
            amounts = estimate.scores(column)  # A cluster adds to a mean's denominator too.
        slope, scatter = line.fit(scale * layout.totals(weights * amounts))
        residuals = scale * layout.totals(analysis.scores.own_terms(column)[0][1])
        pull[:, column] = line.fit(residuals)[0] * excess
        most = _MOST_SCATTERS * scatter * np.sqrt(seen + line.offset) / seen
        bend[:, column] = np.fmin(_BEND * np.abs(slope), most) * distance
    totals = sums(frame.domain, frame.sizes, size + 1)[:size]
    missed = sums(domain, is_beyond, size), sums(domain, sizes * is_beyond, size) / totals
    return Giants(np.nan_to_num(pull), np.nan_to_num(bend), *missed, excess / totals)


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
