"""The studentised bootstrap, on Rao and Wu's rescaled replicates."""

from dataclasses import dataclass

from skcalib._design.record import Design
from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import Scope
from skcalib._inputs.sample import Sample
from skcalib._intervals.base import Rule
from skcalib._intervals.bootstrap_t import BootstrapT
from skcalib._support.typing import Seed
from skcalib._variance.replicated.base import TWO_PHASE
from skcalib._variance.replicated.methods import resamples


@dataclass(eq=False, repr=False)
class BootstrapTInterval(GeneralEstimator):
    """Limits from the bootstrap distribution of (estimate − θ)/standard error.

    Each replicate draws n − 1 of a stratum's n first-stage units (2 of 2), rescales as
    Rao and Wu do, refits every weighting step and works out its own linearised standard
    error. With few units the limits can be very wide, or infinite. Replicates that hold
    no row of a domain give it no t value.

    Parameters
    ----------
    n_replicates : int, default=999
        The number of replicates. A tail of `alpha`/2 needs at least 2/`alpha` − 1.
    random_state : int or numpy.random.Generator, optional
        Makes the replicates repeatable.
    %(common_parameters)s

    %(attributes_section)s

    See Also
    --------
    AutoInterval : Allows for skewness without resampling.
    Bootstrap : The same resampling, for a variance alone.

    References
    ----------
    Rao, J. N. K. and Wu, C. F. J. (1988). Resampling inference with complex survey data. Journal of
    the American Statistical Association, 83, 231–241.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("simple")
    >>> model = sk.BootstrapTInterval(random_state=0).fit(schools, "enroll", population_size=6194)
    >>> low, high = model.confidence_interval()
    >>> high - model.estimate_ > model.estimate_ - low
    True
    """

    n_replicates: int = 999
    random_state: Seed = None

    def _scope(self) -> Scope:
        return Scope(refusals={"phase2": TWO_PHASE}, resamples=True)

    def _rule(self, sample: Sample, design: Design) -> Rule:
        scheme = resamples(design.stages[0], self.n_replicates, self.random_state, least_draws=2)
        return BootstrapT(scheme)
