"""Foster, Greer and Thorbecke's poverty measure, with a line that may itself be estimated.

For the line z, a row's *gap* is g = ((z − y)/z)^power if y < z, and otherwise 0. The measure
P_d is the mean gap of domain d, whose weights add up to N_d.

An estimated line is z = fraction × ξ, where ξ is the whole sample's quantile. With F and f the
distribution function and the density of y, and N the sum of all weights, every row then has
an influence on every domain (Deville, 1999):

    [row in d] (g − P_d)/N_d  +  dP_d/dz × fraction × (F(ξ) − [y ≤ ξ]) / (N f(ξ)).

f(ξ), and dP_d/dz for a power below 1, are smoothed with a Gaussian kernel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skcalib._inputs.options import check_number
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Estimate, Options, Statistic
from skcalib._statistics.heaps import heap_sizes, warn_of_heap
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.linear import Ratio
from skcalib._statistics.outcomes import Domains, Outcomes, read_outcomes
from skcalib._statistics.precision import rounded_like
from skcalib._statistics.quantile import Distribution
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._weighting.chain import Chain

# The measure's name at each power that has one.
_NAMES: dict[float, str] = {0: "poverty rate", 1: "poverty gap index", 2: "squared poverty gap"}
# An income this close to the line, as a share of it, is at the line: 0.55 × 3000 rounds upward.
_ROUNDING = 1e-12
# A normal law's interquartile range, in standard deviations.
_NORMAL_QUARTILES = 1.349
# A heap of this many standard errors makes the linearised one about a tenth too small.
_LARGE_HEAP = 1.0


@dataclass(eq=False, repr=False)
class PovertyRate(Specification):
    """Foster, Greer and Thorbecke's poverty measure, to pass as ``statistic``.

    It is the mean of ((line − y)/line)^`power` over the domain, where a row at or above the line
    counts as 0. The defaults give Eurostat's at-risk-of-poverty rate, as a share from 0 to 1.

    An estimated line comes from the whole sample, whatever ``domain`` and ``by`` are, and the
    standard error counts its uncertainty. `y` is therefore needed outside the domain too.

    Parameters
    ----------
    fraction : float, default=0.6
        The line, as a fraction of the quantile.
    q : float, default=0.5
        The level of the quantile, which is that of ``statistic="quantile"``.
    line : float, optional
        A fixed line in the units of `y`, in place of `fraction` and `q`.
    power : float, default=0
        0 gives the share below the line, 1 the poverty gap index, and 2 the squared gap.

    See Also
    --------
    CustomStatistic : Any other function of the weights.

    Notes
    -----
    Linearisation needs the density of `y`. It comes from a Gaussian kernel with Silverman's
    bandwidth at Kish's effective sample size, so the scale of the weights does not matter.
    Replicates estimate the line afresh. A jackknife's move it too little for that to work, so
    they move it along its derivative. If `y` is heaped at the quantile, the fit warns.

    References
    ----------
    .. [1] J. Foster, J. Greer and E. Thorbecke, "A class of decomposable poverty measures",
       Econometrica 52, 1984.
    .. [2] J.-C. Deville, "Variance estimation for complex statistics and estimators:
       linearization and residual techniques", Survey Methodology 25, 1999.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> model = sk.WaldInterval(statistic=sk.PovertyRate())
    >>> model = model.fit(schools, "enroll", by="awards", strata="stype", population_size="fpc")
    >>> model.estimate_.round(3)
    array([0.119, 0.139])
    """

    fraction: float = 0.6
    q: float = 0.5
    line: float | None = None
    power: float = 0

    def _kind(self) -> Kind:
        check_number("fraction", self.fraction, above=0)
        check_number("q", self.q, above=0, below=1)
        check_number("power", self.power, at_least=0)
        if self.line is not None:
            check_number("line", self.line, above=0)
            if (self.fraction, self.q) != (PovertyRate.fraction, PovertyRate.q):
                raise ValueError("fraction and q have no meaning if line fixes the poverty line.")
        return Kind(self._name, self._bind)

    @property
    def _name(self) -> str:
        return _NAMES.get(self.power, "poverty measure")

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> Statistic:
        power, is_share = float(self.power), self.power == 0
        outcomes = read_outcomes(
            sample, chain.measured, missing=options.missing, all_rows=self.line is None
        )
        incomes = list(outcomes.columns)
        inside = outcomes.domains.inside(sample.n_rows)
        has_debts = not is_share and any((y[inside] < 0).any() for y in incomes)
        bounds = (0.0, np.inf if has_debts else 1.0)
        if self.line is not None:
            fixed = float(self.line)
            gaps = [_gaps(y, rounded_like(fixed, y[inside]).item(), power) for y in incomes]
            return Ratio(_of_gaps(outcomes, gaps, power), self._name, bounds, is_share=is_share)
        observed = np.ones(sample.n_rows, bool) if outcomes.observed is None else outcomes.observed
        definition = _Definition(
            float(self.fraction), float(self.q), power, observed, outcomes.domains
        )
        lines = [_PovertyLine(definition, y, chain.weights) for y in incomes]
        if not outcomes.is_provisional:
            for column, line in zip(sample.y, lines, strict=True):
                line.check(column.title, chain)
        outcomes = _of_gaps(outcomes, [line.gaps for line in lines], power)
        return RelativePoverty(outcomes, lines, self._name, bounds, is_share)


def _gaps(y: Floats, line: float, power: float) -> Floats:
    return np.where(y < line * (1 - _ROUNDING), np.maximum(1 - y / line, 0) ** power, 0.0)


def _of_gaps(outcomes: Outcomes, gaps: list[Floats], power: float) -> Outcomes:
    return replace(outcomes, columns=gaps, is_boolean=[power == 0] * len(gaps), is_derived=True)


@record
class _Definition:
    """The options, the rows that the line comes from, and the domains."""

    fraction: float
    q: float
    power: float
    observed: Mask
    domains: Domains


@record
class _PovertyLine:
    """One column's poverty line at some weights, and how the measures move with it."""

    definition: _Definition
    y: Floats
    all_weights: Floats

    @cached_property
    def weights(self) -> Floats:
        """The weights, with 0 for the rows that lack y."""
        return self.all_weights * self.definition.observed

    @cached_property
    def quantile(self) -> float:
        """ξ."""
        return float(self._quantiles(self.definition.q)[0])

    @property
    def value(self) -> float:
        """The line z; NaN where a replicate puts it at zero or below."""
        return self.definition.fraction * self.quantile if self.quantile > 0 else np.nan

    @cached_property
    def gaps(self) -> Floats:
        """Each row's g."""
        if np.isnan(self.value):
            return np.full(len(self.y), np.nan)
        return _gaps(self.y, self.value, self.definition.power)

    @cached_property
    def influence(self) -> Floats:
        """The derivative of the line by each row's weight."""
        if not self._bandwidth > 0:  # y is constant.
            return np.zeros(len(self.y))
        is_below, definition = self.y <= self.quantile, self.definition
        reached = self.weights @ is_below / self.weights.sum()
        density = self.weights @ self._kernel(self.quantile)
        return np.asarray(
            definition.fraction * (reached - is_below) / density * definition.observed
        )

    @cached_property
    def slopes(self) -> Floats:
        """Each domain's dP/dz."""
        y, line, power, domains = self.y, self.value, self.definition.power, self.definition.domains
        if not self._bandwidth > 0:
            return np.zeros(domains.size)
        if power == 0:
            slopes = self._kernel(line)
        elif power >= 1:
            slopes = power * _gaps(y, line, power - 1) * y / line**2
        else:  # A gap's own derivative is infinite at the line.
            step = min(self._bandwidth, line / 2)
            slopes = (_gaps(y, line + step, power) - _gaps(y, line - step, power)) / (2 * step)
        # Where all of a domain's gaps are 0, or all 1, the kernel's tails would give a standard
        # error that is tiny, and yet hides that the sample shows no variation.
        has_weight = self.weights != 0
        varies = [domains.total(has_weight & (self.gaps != end)) > 0 for end in (0, 1)]
        means = domains.weighted_total(self.weights, slopes) / domains.total(self.weights)
        return np.where(varies[0] & varies[1], means, 0.0)

    def check(self, title: str, chain: Chain) -> None:
        """Refuse a line that is not above zero, and warn of a heap at its quantile."""
        q, whole = self.definition.q, Domains((~self.definition.observed).astype(np.intp), 1)
        if self.quantile <= 0:
            raise ValueError(
                f"The quantile of {title} at q={q:g} is {self.quantile:g}, but a poverty line must "
                "be above zero. Raise q, or fix the line with line=."
            )
        if heap_sizes(self.y, np.array([self.quantile]), q, whole, chain)[0] > _LARGE_HEAP:
            warn_of_heap(f"at the quantile of {title} that sets the poverty line")

    def _quantiles(self, *levels: float) -> Floats:
        distribution = Distribution(self.y, self.weights, Domains(None, 1))
        return np.concatenate([distribution.invert(np.array([level])) for level in levels])

    @cached_property
    def _bandwidth(self) -> float:
        """Silverman's rule, 0.9 min(standard deviation, IQR/1.349) n^(−1/5), at Kish's n."""
        least, lower, upper, greatest = self._quantiles(0, 0.25, 0.75, 1)
        if not least < greatest:
            return 0.0
        shares = np.abs(self.weights) / np.abs(self.weights).sum()
        scale = np.sqrt(shares @ (self.y - shares @ self.y) ** 2)
        if lower < upper:
            scale = min(scale, (upper - lower) / _NORMAL_QUARTILES)
        return float(0.9 * scale * (shares @ shares) ** 0.2)

    def _kernel(self, centre: float) -> Floats:
        distances = (self.y - centre) / self._bandwidth
        return np.asarray(np.exp(-(distances**2) / 2) / (np.sqrt(2 * np.pi) * self._bandwidth))


@record
class RelativePoverty(Statistic):
    """The measure with an estimated line. Its outcomes are the gaps at the sample's `lines`."""

    lines: Sequence[_PovertyLine]
    name: str = field()
    range: tuple[float, float] = field()
    is_share: bool = field()
    #: Whether other weights move the lines along their derivatives; see `smoothed`.
    is_smoothed: bool = False

    uses_all_rows = True

    def at(self, weights: Floats) -> Estimate:
        lines, bases = self.lines, self.bases(weights)
        if weights is not lines[0].all_weights and not self.is_smoothed:
            lines = [replace(line, all_weights=weights) for line in lines]
        totals = [self.domains.weighted_total(weights, line.gaps) for line in lines]
        values = np.column_stack(totals) / bases[:, None]
        for column, line in enumerate(lines if self.is_smoothed else ()):
            growth = weights @ line.definition.observed / line.weights.sum()
            values[:, column] += line.slopes * (weights @ line.influence) / growth
        return _AtLines(self, weights, values, bases, lines)

    def smoothed(self) -> Statistic:
        return replace(self, is_smoothed=True)

    def scores(self, estimate: Estimate, column: int) -> Floats:
        line, deviations = self._parts(estimate, column)
        return deviations + estimate.per_row(line.slopes) * line.influence

    def influence(self, estimate: Estimate, level: int, column: int) -> Floats:
        line, deviations = self._parts(estimate, column)
        slope = np.nan_to_num(line.slopes[level])
        return np.asarray(self.domains.restrict(deviations, level) + slope * line.influence)

    def amounts(self, estimate: Estimate, column: int) -> Floats:
        return self.outcomes.columns[column] * estimate.shares()

    def binary(self, column: int) -> Mask:
        return np.full(self.domains.size, self.is_share)

    def _parts(self, estimate: Estimate, column: int) -> tuple[_PovertyLine, Floats]:
        """Return the line, and the scores (g − P_d)/N_d that a fixed line would give."""
        assert isinstance(estimate, _AtLines)
        line = estimate.lines[column]
        return line, (line.gaps - estimate.per_row(estimate.values[:, column])) * estimate.shares()


@record
class _AtLines(Estimate):
    """An estimate, with each column's line at its weights."""

    lines: Sequence[_PovertyLine]
