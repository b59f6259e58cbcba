"""The protocol of a statistic. docs/development.md shows how to add one.

A statistic is a function θ(w) of the rows' weights. It has a *result* for each *domain* (a level
of ``by``, within ``domain``) and each *column* (one of its labels, such as a column or a category
of y). Values are therefore domains × columns, and a domain's position is called its *level*.

A row's *score*, or influence, is the derivative ∂θ/∂w by that row's weight. The variance of θ is,
to first order, that of the estimated total Σ w × score. Most results depend on their own domain's
rows alone, so that one array of scores, with a value a row, serves all the domains of a column.

A domain's *base* is its denominator: the sum of its weights, or for a ratio Σ w x.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skcalib._design.draw import Draw
from skcalib._inputs.sample import Sample
from skcalib._statistics.outcomes import Domains, Outcomes, read_outcomes
from skcalib._support.grouping import cross, sums
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._weighting.chain import Chain


class Options(NamedTuple):
    """The estimator's options that bear on its statistic."""

    q: Any
    missing: str
    #: Whether a GLM's scores take the observed information, and not the expected, as R's do.
    observed_information: bool = False


@record
class Statistic:
    """A function of the weights, with a result for each domain and label.

    A subclass defines `values`, and either `scores` or, if a result depends on rows outside its
    domain, `influence` and `uses_all_rows`. The other members have defaults that suit a mean.
    """

    outcomes: Outcomes

    #: What messages and ``repr`` call it. No behaviour depends on this, or on `label_name`.
    name = "statistic"
    #: The name of the labels' axis in a summary.
    label_name = "y"

    # What kind of number the results are.

    #: The least and the greatest value that is possible.
    range = (-np.inf, np.inf)
    #: Whether every interval's limits are cut off at that range.
    is_confined = False
    #: Whether they are positive ratios whose logarithms are nearer to the normal law than they are.
    is_positive_ratio = False
    #: Whether they are shares of rows, by the statistic's definition or by y's type.
    is_share = False
    #: Whether they are population totals or counts.
    is_total = False
    #: Whether values and scores are on another scale than the results, which `invert` gives.
    is_inverted = False

    # How they depend on the weights.

    #: Whether scaling a domain's weights leaves its values alone, as it does a mean. The
    #: domain's weighted scores then add up to zero.
    is_centred = True
    #: Whether the values solve an equation that is linear in them, as totals and ratios do.
    is_linear = False
    #: Whether a result depends on rows outside its domain. The statistic then defines `influence`.
    uses_all_rows = False
    #: False if the scores are unknown, and NaN, so that only replicates give a variance.
    has_scores = True
    #: The degrees of freedom that it costs beyond a mean's, as a model and its margins do.
    lost_df = 0
    #: Whether a unit's leverage is the same for every column.
    has_common_leverage = True

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> "Statistic":
        """Read the columns that the statistic needs."""
        return cls(read_outcomes(sample, chain.measured, missing=options.missing))

    @classmethod
    def split(cls, columns: Sequence[Any]) -> list[list[Any]]:
        """Group the columns of `y` by the results that need them, in the order of `labels`."""
        return [[column] for column in columns]

    def values(self, weights: Floats, bases: Floats) -> Floats:
        """Return domains × labels; `bases` holds each domain's Σ weights × `base`."""
        raise NotImplementedError

    def scores(self, estimate: "Estimate", column: int) -> Floats:
        """Return, for each row, the derivative of its own domain's value by its weight.

        What it gives for a row in no domain is ignored, but must be finite.
        """
        if type(self).influence is Statistic.influence:
            raise NotImplementedError("A statistic must define scores or influence.")
        scores = np.zeros(len(estimate.weights))
        for level, rows in enumerate(self.domains.rows()):
            scores[rows] = self.influence(estimate, level, column)[rows]
        return scores

    def influence(self, estimate: "Estimate", level: int, column: int) -> Floats:
        """Return the derivative of one domain's value by every row's weight."""
        return self.domains.restrict(estimate.scores(column), level)

    def at(self, weights: Floats) -> "Estimate":
        """Evaluate the statistic."""
        bases = self.bases(weights)
        return Estimate(self, weights, self.values(weights, bases), bases)

    def smoothed(self) -> "Statistic":
        """Return the statistic for weights that are very near the full sample's.

        One that jumps as a quantile passes from row to row puts its tangent in place of the jumps.
        """
        return self

    def bases(self, weights: Floats) -> Floats:
        """Return each domain's weighted base, NaN in place of zero."""
        bases = self.domains.total(weights if self.base is None else weights * self.base)
        if np.count_nonzero(bases) < len(bases):
            bases[bases == 0] = np.nan
        return bases

    @property
    def domains(self) -> Domains:
        """The rows of each result."""
        return self.outcomes.domains

    @cached_property
    def labels(self) -> list[Any]:
        """A label for each of a domain's results."""
        return self.outcomes.names

    @cached_property
    def several(self) -> bool:
        """Whether the results have an axis for the labels."""
        return self.outcomes.several

    @property
    def counts_rows(self) -> bool:
        """Whether the results are the domains' own sizes."""
        return False

    @property
    def compared(self) -> Domains | None:
        """The several domains that a contrast compares."""
        return None

    @property
    def base(self) -> Floats | None:
        """What each row adds to its domain's base; None for 1."""
        return None

    def amounts(self, estimate: "Estimate", column: int) -> Floats | None:
        """Return each row's a, if the value is Σ w a and each a has the sign of the row's y."""
        return None

    def binary(self, column: int) -> Mask:
        """Mark the domains whose value is the share, or the count, of rows with some property."""
        return np.zeros(self.domains.size, dtype=bool)

    def anchors(self, values: Floats) -> Floats:
        """Return the values that `invert` turns into the results: for quantiles, their q."""
        return values

    def invert(self, values: Floats) -> Floats:
        """Put values on the scale of the results."""
        return values


@record
class Estimate:
    """A statistic's values at some weights, domains × columns, and each domain's base."""

    statistic: Statistic
    weights: Floats
    values: Floats
    bases: Floats

    def scores(self, column: int) -> Floats:
        """Return each row's unweighted score for its own domain's result."""
        return self.statistic.scores(self, column)

    def influence(self, level: int, column: int) -> Floats:
        """Return every row's unweighted score for one domain's result."""
        return self.statistic.influence(self, level, column)

    def first_phase_scores(self, column: int) -> Floats | None:
        """Return the scores for a first phase's variance, if they differ from `scores`."""
        return None

    def information_shares(self, table: Floats) -> Floats:
        """Return each row's share of its domain's information on Σ `table` × values.

        The shares are not negative, and add up to 1 in a domain. A mean's follow the weights.
        """
        return np.abs(self.weights * self.shares())

    @property
    def trials(self) -> Floats | None:
        """The effective number of rows behind each probability that is no mean of indicators."""
        return None

    @property
    def magnitudes(self) -> Floats:
        """The size of the numbers that each value was made of, which sets its rounding error."""
        return np.abs(self.values)

    def rests_on_one_unit(self, draw: Draw, sampled_strata: Mask) -> Mask:
        """Mark the values that one first-stage unit decides, though their domain has others."""
        return np.zeros(self.values.shape, dtype=bool)

    def leverages(self, table: Floats, unit: Codes | None, weights: Floats) -> Floats | None:
        """Return the leverage of each row's first-stage `unit` on Σ `table` × values.

        For a mean, that is the unit's share of its domain's base at `weights`. A total has none.
        Where `unit` is None, each row is a unit.
        """
        statistic = self.statistic
        if not statistic.is_centred:
            return None
        shares = weights * replace(self, bases=statistic.bases(weights)).shares()
        if unit is None:
            return shares
        groups = statistic.domains.groups
        if groups is not None:
            unit = cross(unit, len(unit), groups, statistic.domains.size + 1)[0]
        return sums(unit, shares, 0)[unit]

    def per_row(self, values: Floats) -> Floats:
        """Give each row its domain's value; 0 if that is undefined, so that no NaN spreads."""
        return self.statistic.domains.per_row(np.where(np.isfinite(values), values, 0.0))

    @property
    def reciprocals(self) -> Floats:
        """One over the base of each row's domain."""
        return self.per_row(1 / self.bases)

    def shares(self) -> Floats:
        """Return what each row's weight is multiplied by for its share of the base."""
        shares, base = self.reciprocals, self.statistic.base
        return shares if base is None else shares * base
