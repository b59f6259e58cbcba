"""Murthy's intervals for one simple random sample."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from skcalib._design.record import Design
from skcalib._design.simple import simple_strata
from skcalib._estimators.base import SurveyEstimator
from skcalib._estimators.request import Scope
from skcalib._inputs.labels import plain
from skcalib._inputs.options import check_alpha, check_integer, make_generator
from skcalib._inputs.sample import Sample
from skcalib._intervals.base import Rule
from skcalib._intervals.simple_random import MeanRange, OrderStatistics, Ranks, Subsample
from skcalib._statistics.labels import shaped
from skcalib._support.messages import listing, show
from skcalib._support.typing import Probabilities, Result, Seed

_DEFAULT_SIZE = 8
_REASON = "it needs independent, equally weighted observations. WaldInterval serves any design."


class SimpleRandomInterval(SurveyEstimator):
    """Base class of the intervals that take no strata, clusters or weighting steps."""

    _statistic: ClassVar[str] = "mean"
    _reads: ClassVar[tuple[str, ...]] = ("subsamples",)

    def _scope(self) -> Scope:
        refusals = dict.fromkeys(("strata", "clusters", "phase2"), _REASON)
        return Scope((self._statistic,), refusals, self._reads, no_steps=_REASON)

    def _amend(self, design: Design, sample: Sample) -> Design:
        simple_strata(design, type(self).__name__, "WaldInterval serves any design.")
        return design


@dataclass(eq=False, repr=False, kw_only=True)
class RangeInterval(SimpleRandomInterval):
    """An interval for a mean, with σ estimated by the mean range of small groups.

    It assumes a simple random sample from a normal population. For the difference
    between two samples, fit with ``by`` and call `contrast`: that pools their ranges,
    and so assumes that they have the same σ.

    Parameters
    ----------
    group_size : int, optional
        Without ``subsamples`` in ``fit`` to give the groups, rows are split at random
        into groups of this size, or a little less where it does not divide the number of
        rows. The default is 8.
    random_state : int or numpy.random.Generator, optional
        Makes the split repeatable.
    statistic : {"mean"}, default="mean"
        What to estimate.
    missing : {"raise", "omit"}, default="raise"
        With "omit", rows that lack a value are left out.

    %(attributes_section)s

    See Also
    --------
    SubsampleInterval : Estimates σ from a subsample's standard deviation.
    skcalib.planning.estimate_sigma : The estimate of σ by itself.

    Notes
    -----
    The percentage points are Patnaik's: Student's t on the fractional `df_` at which a
    standard deviation would be as variable as the mean range.

    References
    ----------
    Murthy, M. N. (1962). Variance and confidence interval estimation. Sankhyā: The Indian Journal
    of Statistics, Series B, 24, parts 1 and 2.

    Examples
    --------
    >>> import skcalib as sk
    >>> y, machine = [9, 11, 10, 14, 15, 12, 16, 17], list("aaaabbbb")
    >>> model = sk.RangeInterval().fit(None, y, by=machine)
    >>> model.contrast({"b": 1, "a": -1})[["estimate", "low", "high"]].round(2).tolist()
    [4.0, -0.08, 8.08]
    """

    group_size: int | None = None
    random_state: Seed = None
    statistic: str = "mean"
    missing: str = "raise"

    def _rule(self, sample: Sample, design: Design) -> Rule:
        if sample.subsamples is None:
            size = _DEFAULT_SIZE if self.group_size is None else self.group_size
            size = check_integer("group_size", size, at_least=2)
            return MeanRange(None, size, make_generator(self.random_state))
        if self.group_size is not None:
            raise ValueError("group_size is for groups drawn at random; subsamples= gives them.")
        return MeanRange(sample.subsamples.codes.copy())


@dataclass(eq=False, repr=False)
class SubsampleInterval(SimpleRandomInterval):
    """The whole sample's mean ± t standard errors, with σ estimated from a subsample.

    It assumes a simple random sample. Give either `size` or `label`.

    Parameters
    ----------
    size : int, optional
        The number of rows to draw at random, from each domain; all of a smaller one.
    label : label, optional
        Which of the ``subsamples`` passed to ``fit`` to use.
    random_state : int or numpy.random.Generator, optional
        Makes the draw repeatable.
    statistic : {"mean"}, default="mean"
        What to estimate.
    missing : {"raise", "omit"}, default="raise"
        With "omit", rows that lack a value are left out.

    %(attributes_section)s

    See Also
    --------
    RangeInterval : Estimates σ from the ranges of small groups.
    RandomGroupInterval : Compares the estimates of several subsamples, for any design.

    References
    ----------
    Murthy, M. N. (1962). Variance and confidence interval estimation. Sankhyā: The Indian Journal
    of Statistics, Series B, 24, parts 1 and 2.

    Examples
    --------
    >>> import skcalib as sk
    >>> model = sk.SubsampleInterval(label="a")
    >>> model = model.fit(None, [2, 4, 6, 1, 3, 5, 7, 8, 9], subsamples=list("aaabbbccc"))
    >>> model.estimate_, round(model.standard_error_, 4), model.df_
    (5.0, 0.6667, 2.0)
    """

    size: int | None = None
    _: KW_ONLY
    label: Any = None
    random_state: Seed = None
    statistic: str = "mean"
    missing: str = "raise"

    def _rule(self, sample: Sample, design: Design) -> Rule:
        is_given = sample.subsamples is not None
        if (self.label is not None) != is_given or (self.size is not None) == is_given:
            raise ValueError("SubsampleInterval needs either size, or label with subsamples=.")
        if sample.subsamples is None:
            size = check_integer("size", self.size, at_least=2)
            return Subsample(None, size, make_generator(self.random_state))
        labels = sample.subsamples.plain_levels()
        if plain(self.label) not in labels:
            raise ValueError(f"label is {show(self.label)}; the subsamples are {listing(labels)}.")
        return Subsample(sample.subsamples.codes == labels.index(plain(self.label)))


@dataclass(eq=False, repr=False, kw_only=True)
class OrderStatisticInterval(SimpleRandomInterval):
    """Two order statistics that enclose the median, whatever the distribution.

    It assumes a simple random sample. Ranks are whole numbers, so the coverage is above
    the nominal level; `coverage` gives it. Too few rows leave a limit infinite. With
    ``population_size`` and no domain, the hypergeometric law replaces the binomial.

    Parameters
    ----------
    statistic : {"quantile"}, default="quantile"
        What to estimate.
    q : float or list of float, default=0.5
        The quantile's level.
    missing : {"raise", "omit"}, default="raise"
        With "omit", rows that lack a value are left out.

    %(attributes_section)s

    See Also
    --------
    AutoInterval : Limits for a quantile under any design.

    Notes
    -----
    `standard_error_` is the 95% interval's length over 2 × 1.96.

    References
    ----------
    Murthy, M. N. (1962). Variance and confidence interval estimation. Sankhyā: The Indian Journal
    of Statistics, Series B, 24, parts 1 and 2.

    Examples
    --------
    >>> import skcalib as sk
    >>> model = sk.OrderStatisticInterval().fit(None, range(1, 11))
    >>> model.confidence_interval(), round(model.coverage(), 4)
    (ConfidenceInterval(low=2.0, high=9.0), 0.9785)
    """

    _statistic: ClassVar[str] = "quantile"
    _reads: ClassVar[tuple[str, ...]] = ()

    statistic: str = "quantile"
    q: Probabilities = 0.5
    missing: str = "raise"

    def coverage(self, alpha: float = 0.05) -> Result:
        """Return the coverage of the two-sided interval; ties in `y` can only raise it.

        Parameters
        ----------
        alpha : float, default=0.05
            The error rate that the interval is asked for.

        Returns
        -------
        float or ndarray
            At least 1 − `alpha`.
        """
        results = self._results()
        assert isinstance(results.inference, Ranks)
        missed = results.inference.ranks(check_alpha(alpha) / 2)[2]
        return shaped(results.analysis.statistic, 1 - missed)  # type: ignore[no-any-return]

    def _rule(self, sample: Sample, design: Design) -> Rule:
        return OrderStatistics()
