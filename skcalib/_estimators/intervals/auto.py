"""The recommended interval."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from skcalib._design.frame import read_frame
from skcalib._design.record import Design
from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import Scope
from skcalib._inputs.options import check_number
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import is_name
from skcalib._intervals.auto import Auto
from skcalib._intervals.base import Rule
from skcalib._statistics.kinds import find_kind
from skcalib._support.typing import Frame, Name
from skcalib._variance.replicated.base import Replication, read_variance

_SUMS = ("mean", "total", "count", "ratio", "proportion")


@dataclass(eq=False, repr=False, kw_only=True)
class AutoInterval(GeneralEstimator):
    """The recommended interval, for any design, weighting and statistic.

    It starts from the standard error, and enlarges it for units with much leverage. It takes
    Student's t on the degrees of freedom that the units' sizes and the strata's variances leave,
    and moves a limit outward where the estimate is or may be skewed. Shares, counts and quantiles
    get limits from the binomial law. It is deterministic, and tends to Wald's interval in large
    samples.

    Its rule may improve between releases, so limits can change: record the version with
    published results. Only with `population` can it allow for a giant that was never sampled.

    Parameters
    ----------
    %(variance_parameter)s
    df : float, optional
        The most degrees of freedom to use, such as the figure that an agency publishes.
    population : data frame, optional
        Every unit, the sampled ones included: its `size`, and the columns that ``strata``,
        ``clusters``, ``domain`` and ``by`` name. It serves means, totals, ratios and shares.
    size : column name, optional
        A measure of size, in `population` and in ``X``.
    %(common_parameters)s

    %(attributes_section)s
    inflation_ : float or ndarray
        What the limits multiply `standard_error_` by, for leverage.
    skewness_ : float or ndarray
        The estimate's skewness in the sample.
    assumed_skewness_ : ConfidenceInterval
        The skewness that the lower and the upper limit allow for. It is 0 where a limit is
        Student's, and for shares, counts and quantiles.

    See Also
    --------
    WaldInterval : The usual interval, for matching other packages.
    skcalib.diagnostics.diagnose : Whether a fitted interval is in doubt.

    References
    ----------
    Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear regression
    with multi-stage samples. Survey Methodology, 28, 169–181.

    Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small expected
    number of positive counts estimated from survey data. Survey Methodology, 24, 193–201.

    Rao, J. N. K., Jocelyn, W. and Hidiroglou, M. A. Confidence interval coverage properties for
    regression estimators in uni-phase and two-phase sampling.

    Scheffé, H. (1953). A method for judging all contrasts in the analysis of variance. Biometrika,
    40, 87–104.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("simple")
    >>> model = sk.AutoInterval().fit(schools, "enroll", population_size=6194)
    >>> model.confidence_interval()
    ConfidenceInterval(low=529.0..., high=647.3...)
    >>> round(model.skewness_, 2)
    0.13
    """

    variance: str | Replication = "taylor"
    df: float | None = None
    population: Frame | None = None
    size: Name | None = None

    _observed_information: ClassVar[bool] = True

    def _scope(self) -> Scope:
        if self.df is not None:
            check_number("df", self.df, above=0)
        if (self.population is None) != (self.size is None) or not (
            self.size is None or is_name(self.size)
        ):
            raise ValueError("population and size, the name of a column, must be given together.")
        name = find_kind(self.statistic).name
        if self.population is not None and name not in _SUMS:
            raise ValueError(
                f"population serves sums and their ratios, which giants sway, and not a {name}. "
                "Leave it out."
            )
        return Scope(replication=read_variance(self.variance))

    def _rule(self, sample: Sample, design: Design) -> Rule:
        frame = (
            None if self.size is None else read_frame(self.population, self.size, sample, design)
        )
        return Auto(
            float(self.df or np.inf), frame, () if sample.strata is None else sample.strata.names
        )
