"""The estimate plus or minus so many standard errors."""

from dataclasses import dataclass
from typing import Any

from skcalib._design.record import Design
from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import Scope
from skcalib._inputs.options import check_choice, is_number
from skcalib._inputs.sample import Sample
from skcalib._intervals.base import Rule, Student
from skcalib._support.typing import Floats
from skcalib._variance.replicated.base import Replication, read_variance


@dataclass(eq=False, repr=False, kw_only=True)
class WaldInterval(GeneralEstimator):
    """The estimate ± t standard errors: the interval that survey packages print.

    It undercovers when `y` is skewed and the sample is small.

    Parameters
    ----------
    df : {"design", "normal", "satterthwaite"} or float, default="design"
        The degrees of freedom of t. "design" is the domain's first-stage units minus its strata.
        "normal" uses the normal quantile. "satterthwaite" gives fewer when a few strata supply
        most of the variance.
    %(variance_parameter)s
    %(common_parameters)s

    %(attributes_section)s
    replicate_scales_ : ndarray of shape (n_replicates,)
        With replication, the factor on each replicate's squared deviation.

    See Also
    --------
    AutoInterval : The recommended interval, which allows for skewness and influential units.
    ProportionInterval : Limits for a share that stay between 0 and 1.

    References
    ----------
    Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex surveys.
    International Statistical Review, 51, 279–292.

    Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. Journal of
    the American Statistical Association, 47, 635–646.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> model = sk.WaldInterval().fit(
    ...     schools, "api00", strata="stype", sample_weight="pw", population_size="fpc"
    ... )
    >>> model.confidence_interval()
    ConfidenceInterval(low=643.73..., high=680.84...)
    """

    df: str | float = "design"
    variance: str | Replication = "taylor"

    @property
    def replicate_scales_(self) -> Floats:
        """The factor on each replicate's squared deviation."""
        if self._state().weighting.replication is None:
            raise AttributeError("There are no replicates, so there is no replicate_scales_.")
        return self._plan(None).scheme.scales.copy()

    def _scope(self) -> Scope:
        check_df(self.df, self.variance)
        return Scope(replication=read_variance(self.variance))

    def _rule(self, sample: Sample, design: Design) -> Rule:
        return Student(self.df)


def check_df(df: Any, variance: Any) -> None:
    """Check the option ``df`` of Student's t."""
    if not (is_number(df) and float(df) > 0):
        check_choice("df", df, ("design", "normal", "satterthwaite"), also="a number above 0")
    if read_variance(variance) is not None and df == "satterthwaite":
        raise ValueError("df='satterthwaite' needs the strata's parts of variance='taylor'.")
