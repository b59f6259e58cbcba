"""An estimate with its variance: everything that an interval starts from.

`Analysis` gives the linearised variance, and its subclass `Replicated` the replicates'. Either
way the standard error is the root of the variance, except where the sample cannot support one.
Arrays are domains × columns; "a column" is domains × 1, and serves for every label.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from skcalib._design.variance import DomainLayout
from skcalib._statistics.base import Estimate, Statistic
from skcalib._statistics.contrast import Contrast
from skcalib._statistics.outcomes import Domains
from skcalib._support.grouping import some
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._variance.linearised.scores import Scores
from skcalib._variance.linearised.simple_random import simple_random_variance
from skcalib._weighting.chain import Chain

# Only a standard error below this share of its value is examined for being rounding error.
_SLIGHT = 1e-9
# It is rounding if it is below this share of the value, or the next share of the gross error.
_OF_VALUE, _OF_GROSS = 2e-14, 1e-10


@record
class Analysis:
    """A statistic at the final weights, and its linearised variance.

    Everything is on the scale of the scores, which for a quantile is that of a share.
    """

    estimate: Estimate
    chain: Chain

    @property
    def statistic(self) -> Statistic:
        """What is estimated."""
        return self.estimate.statistic

    @property
    def domains(self) -> Domains:
        """The rows of each result."""
        return self.statistic.domains

    # What each source of variance defines.

    @property
    def variance(self) -> Floats:
        """Each result's variance."""
        return self.scores.variance

    @property
    def df(self) -> Floats:
        """The degrees of freedom that survey packages give it, as a column."""
        return self.design_df

    @property
    def is_fixed(self) -> Mask:
        """Mark the results that supplied replicates hold fixed; here there are none."""
        return np.zeros(self.estimate.values.shape, dtype=bool)

    @property
    def with_hidden_units(self) -> "Analysis":
        """The analysis whose units' scores show the estimate's shape: here, this one."""
        return self

    def covariance(self) -> Floats:
        """Return the covariance of the results, ordered by domain and then column."""
        return self.scores.covariance()

    def moving_variance(self) -> Floats:
        """Return the variance of the estimating function at θ, as a quadratic in θ̂ − θ."""
        return self.scores.moving_variance()

    def derive(self, contrast: Contrast) -> "Analysis":
        """Analyse a contrast of these results."""
        return Analysis(contrast.at(self.estimate.weights), self.chain)

    # What they share.

    def correlation(self) -> Floats:
        """Return the results' correlations; 0 for one that has no variance."""
        covariance = self.covariance()
        errors = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
        correlation: Floats = covariance / errors / errors[:, None]
        np.fill_diagonal(correlation, 1)
        return correlation

    @cached_property
    def scores(self) -> Scores:
        """The rows' weighted residuals, and the variances that they give."""
        return Scores(self.estimate, self.chain)

    @cached_property
    def n(self) -> Codes:
        """The number of rows in each domain, as a column."""
        return self.domains.counts(len(self.chain.weights))[:, None]

    @cached_property
    def units(self) -> DomainLayout:
        """The first-stage units, by domain."""
        design = self.chain.design
        if design.lonely == "raise" and some(design.first_draw.sizes == 1):
            # Counting units needs no remedy; an interval that needs one asks for it.
            design = replace(design, lonely="certainty")
        return self.scores.layout(design.stages[0])

    @cached_property
    def design_df(self) -> Floats:
        """Each domain's first-stage units minus its strata, as a column."""
        return self.units.df[:, None]

    @cached_property
    def sampled_strata(self) -> Mask:
        """The first-stage strata that were not observed in full."""
        chain, sampled = self.chain, self.chain.design.fractions < 1
        if chain.measured is not chain.design.measured:  # Nonresponse spreads over strata.
            sampled |= bool(((chain.weights == 0) & (chain.design.weights != 0)).any())
        return sampled

    @cached_property
    def is_uncertain(self) -> Mask:
        """Whether a domain has rows in one of `sampled_strata`, as a column."""
        return self.units.by_level(self.sampled_strata[self.units.stratum])[:, None] > 0

    @cached_property
    def rests_on_one_unit(self) -> Mask:
        """Whether one unit decides a result, as it does the coefficient of a level found in it."""
        return self.estimate.rests_on_one_unit(self.chain.design.first_draw, self.sampled_strata)

    def standard_error(self, variance: Floats | None = None) -> Floats:
        """Take the root of this variance or another, NaN where the sample cannot support one.

        In a domain with one sampled unit a mean's scores cancel, so that its variance
        comes out as zero whatever the truth.
        """
        error = np.sqrt(self.variance if variance is None else variance)
        self._remove_rounding(error)
        if some(self.design_df <= 0):
            n_units = self.units.by_level(self.units.present)[:, None]
            cancels = (n_units == 1) & self.statistic.is_centred
            is_unsupported = cancels | ((self.design_df == 0) & (error == 0))
            error[(self.n == 0) | (is_unsupported & self.is_uncertain)] = np.nan
        error[np.isnan(self.estimate.values) | self.rests_on_one_unit] = np.nan
        return error

    def _remove_rounding(self, error: Floats) -> None:
        """Set to zero the errors that are nothing beside the values, or beside the rows' scores."""
        magnitudes = self.estimate.magnitudes
        is_slight = error <= _SLIGHT * magnitudes
        if not some(is_slight):
            return
        is_slight &= error > 0
        for j in np.flatnonzero(is_slight.any(axis=0)).tolist():
            rounding = np.fmax(_OF_VALUE * magnitudes[:, j], _OF_GROSS * self.gross_error(j))
            error[is_slight[:, j] & (error[:, j] <= rounding), j] = 0

    def gross_error(self, column: int) -> Floats:
        """Return √Σ (w z)² for each domain: an error with no credit for strata or weighting."""
        estimate = self.estimate
        if self.scores.crosses_domains:
            influences = (estimate.influence(level, column) for level in range(self.domains.size))
            return np.array([np.linalg.norm(estimate.weights * scores) for scores in influences])
        return np.sqrt(self.domains.total((estimate.weights * estimate.scores(column)) ** 2))

    def simple_random_variance(self) -> Floats:
        """Return the variance that a simple random sample of each domain would have."""
        return simple_random_variance(self.estimate, self.chain)
