"""The limits of a linear contrast Σ g θ.

A contrast is a statistic with scores of its own, so the rule gives it limits as it would a mean.
But the scores of a rare share, or of a quantile, say less than that result's own limits do: a share
of 0 has no scores at all. So on each side the contrast's limit is moved by the mean *excess*

    Σ w |g| (d − t s),    with weights w in proportion to (g d)²,

where d is the distance from such a result to its own limit, s is its standard error, and t is the
contrast's multiple of its standard error. For many rare counts that adds one count's excess, as
the Poisson law of their sum requires. Coefficients and results are domains × columns.
"""

import numpy as np

from skcalib._intervals.auto.skewed import Skewed
from skcalib._intervals.base import contrast_bounds
from skcalib._intervals.inference import Inference, critical_value
from skcalib._statistics.base import Statistic
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask, Tail

# The weights w are those of this tail at every level, so that the limits nest.
_WEIGHTS_TAIL = 0.025


def follows_binomial_law(fitted: Inference) -> Mask:
    """Mark the shares, counts and quantiles among the results."""
    marks = [
        block.is_binary if isinstance(block, Skewed) else np.full(block.estimate.shape, True)
        for block in fitted.blocks
    ]
    return np.hstack(marks)


def without_constant(table: Floats, statistic: Statistic, values: Floats) -> Floats:
    """Write a contrast of one column's shares in one way, whichever way it was given.

    The shares add up to 1, so the same number can be taken from all of a domain's coefficients.
    Taking the largest share's leaves the rare ones, whose limits matter: a + b becomes 1 − c.
    """
    origins = statistic.outcomes.origins
    if not (statistic.is_share and statistic.is_centred and len(origins) > 1 == len(set(origins))):
        return table
    largest = np.nan_to_num(values).argmax(axis=1)[:, None]
    reduced = table - np.take_along_axis(table, largest, axis=1)
    # A single share keeps its own limits.
    is_single = np.count_nonzero(table, axis=1, keepdims=True) == 1
    is_rounding = np.abs(reduced) <= 1e-8 * np.abs(table).max()
    return np.where(is_single, table, np.where(is_rounding, 0.0, reduced))


@record
class Linear(Inference):
    """The limits `by_scores`, moved by the excess of the results in `table`."""

    by_scores: Skewed
    results: Inference
    table: Floats
    #: For the lower and the upper limit, w |g| of the results that have an excess.
    weights: Floats

    @classmethod
    def of(cls, by_scores: Skewed, results: Inference, table: Floats) -> "Linear":
        """Weigh the results."""
        has_excess = follows_binomial_law(results) & (table != 0)
        weights = np.zeros((2, *table.shape))
        if has_excess.any():
            distances = _distances(results, table, _WEIGHTS_TAIL)
            typical = critical_value(np.inf, _WEIGHTS_TAIL) * results.standard_error
            distances = np.where(has_excess & np.isfinite(distances), distances, typical)
            squares = np.where(table != 0, table * distances, 0) ** 2
            shares = np.nan_to_num(squares / squares.sum(axis=(1, 2), keepdims=True))
            weights = has_excess * shares * np.abs(table)
        fields = by_scores.estimate, by_scores.standard_error, by_scores.df
        return cls(*fields, by_scores, results, table, weights)

    @property
    def bounds_pooled_df(self) -> bool:
        return True

    @property
    def bounds(self) -> Floats:
        used = self.table != 0
        return contrast_bounds(self.estimate, self.results, used, self.table[used])

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        low, high = self.by_scores.limits(tail)
        if self.weights.any():
            below, above = self._with_excess(
                np.ravel([self.estimate - low, high - self.estimate]), tail
            )
            low, high = self.estimate - below, self.estimate + above
        return low.clip(*self.bounds), high.clip(*self.bounds)

    def _with_excess(self, by_scores: Floats, tail: Tail) -> Floats:
        """Add the excess to the distances below and above that the scores give."""
        results, counts = self.results, self.weights > 0
        t, inflation = critical_value(self.df, tail).item(), self.by_scores.shape.inflation.item()
        distance, error = (
            np.where(counts, self.weights * values, 0).sum(axis=(1, 2))
            for values in (_distances(results, self.table, tail), results.standard_error)
        )
        # Where results move together, most of their errors cancel, and so does their excess.
        kept = np.fmin(self.standard_error.item() / error, 1)
        excess = np.where(kept > 0, kept * (distance - t * inflation * error), 0)
        # They may then still differ in a kind of row that the sample lacks.
        unseen = np.where(self.table != 0, np.abs(self.table) * _unseen(results, tail), 0).max()
        return np.asarray(np.hypot(by_scores + excess, (1 - kept) * unseen))


def _distances(results: Inference, table: Floats, tail: Tail) -> Floats:
    """Return how far each result's limits lie in the directions that lower and raise a contrast."""
    distances = np.abs(np.array(results.limits(tail)) - results.estimate)
    return np.asarray(np.where(table > 0, distances, distances[::-1]))


def _unseen(results: Inference, tail: Tail) -> Floats:
    """Return how much of each share may be of a kind that none of its rows is."""
    amounts = [
        block.is_binary * block.binomial.unseen(tail)
        if isinstance(block, Skewed) and block.binomial is not None
        else np.zeros(block.estimate.shape)
        for block in results.blocks
    ]
    return np.hstack(amounts)
