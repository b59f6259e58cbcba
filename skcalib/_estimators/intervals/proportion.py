"""Intervals for a proportion that stay between 0 and 1."""

from dataclasses import dataclass

from skcalib._design.record import Design
from skcalib._estimators.base import SurveyEstimator
from skcalib._estimators.intervals.wald import check_df
from skcalib._estimators.request import Scope
from skcalib._inputs.options import check_choice
from skcalib._inputs.sample import Sample
from skcalib._intervals.base import Rule
from skcalib._intervals.shares import Shares
from skcalib._variance.replicated.base import Replication, read_variance


@dataclass(eq=False, repr=False, kw_only=True)
class ProportionInterval(SurveyEstimator):
    """An interval for a proportion that stays sound near 0 and 1.

    Where a domain's sampled rows are all 0 or all 1, the data hold no design effect, so their
    number serves as the effective size. Strong clustering makes that too short.

    Parameters
    ----------
    method : {"korn_graubard", "wilson", "logit", "likelihood", "nchs"}, default="korn_graubard"
        How the limits are made. At a share of 0 or 1, "logit" and "likelihood" give way to
        "korn_graubard".

        - "korn_graubard": Clopper and Pearson's limits at the effective sample size, adjusted
          for the degrees of freedom.
        - "wilson": Wilson's limits, with Student's t.
        - "logit": Wald's limits for the log odds.
        - "likelihood": Rao and Scott's scaled likelihood ratio.
        - "nchs": "korn_graubard" with the effective size capped at the number of rows, as the
          US National Center for Health Statistics has it.
    df : {"design", "normal", "satterthwaite"} or float, default="design"
        The degrees of freedom, as for `WaldInterval`.
    %(variance_parameter)s
    statistic : {"proportion"}, default="proportion"
        `y` is boolean, or categorical for one share a level.
    %(design_parameters)s

    %(attributes_section)s

    See Also
    --------
    AutoInterval : The recommended interval, for shares as for any other statistic.
    tabulate : Many shares at once, each judged by the NCHS presentation standards.

    References
    ----------
    Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small expected
    number of positive counts estimated from survey data. Survey Methodology, 24, 193–201.

    Parker, J. D. et al. (2017). National Center for Health Statistics data presentation standards
    for proportions. Vital and Health Statistics, 2(175).

    Examples
    --------
    >>> import skcalib as sk
    >>> sk.ProportionInterval().fit(None, [False] * 8).confidence_interval()
    ConfidenceInterval(low=0.0, high=0.369...)
    """

    method: str = "korn_graubard"
    df: str | float = "design"
    variance: str | Replication = "taylor"
    statistic: str = "proportion"
    missing: str = "raise"
    lonely: str = "raise"

    def _scope(self) -> Scope:
        check_choice(
            "method", self.method, ("korn_graubard", "wilson", "logit", "likelihood", "nchs")
        )
        check_df(self.df, self.variance)
        return Scope(("proportion",), replication=read_variance(self.variance))

    def _rule(self, sample: Sample, design: Design) -> Rule:
        return Shares(self.method, self.df)
