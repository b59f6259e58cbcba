"""What the public replication objects have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from sklearn.base import BaseEstimator

from skcalib._design.variance import Stage
from skcalib._inputs.options import check_choice
from skcalib._inputs.sample import Sample
from skcalib._support import docs
from skcalib._support.messages import warn
from skcalib._variance.replicated.analysis import ReplicatePlan
from skcalib._variance.replicated.replay import all_scales
from skcalib._variance.replicated.schemes import Scheme
from skcalib._weighting.chain import Chain
from skcalib.exceptions import VarianceWarning

_PARAMETERS = """\
center : {"estimate", "mean"}, default="estimate"
    Whether squares are taken about the full sample's estimate or the replicates' mean.
on_failure : {"raise", "omit"}, default="raise"
    What to do about replicates that cannot be calibrated. "omit" warns, and scales up
    the others."""

# What first-stage replicates leave out is at most the sampling fraction's share.
_NEGLIGIBLE_FRACTION = 0.05

TWO_PHASE = (
    "replicates of the first stage would not carry the second phase's variance in full. "
    "WaldInterval with variance='taylor' does."
)


@dataclass(eq=False, repr=False, kw_only=True)
class Replication(BaseEstimator):  # type: ignore[misc]
    """Base class of the objects that are passed as ``variance=``."""

    _reads: ClassVar[tuple[str, ...]] = ()

    center: str = "estimate"
    on_failure: str = "raise"

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        docs.complete(cls, replication_parameters=_PARAMETERS)

    def _refusals(self) -> Mapping[str, str]:
        return {"phase2": TWO_PHASE}

    def _scheme(self, sample: Sample, chain: Chain) -> Scheme:
        """Check the options against the sample, and lay out the replicates."""
        raise NotImplementedError

    def _plan(self, sample: Sample, chain: Chain) -> ReplicatePlan:
        check_choice("center", self.center, ("estimate", "mean"))
        check_choice("on_failure", self.on_failure, ("raise", "omit"))
        scheme = self._scheme(sample, chain)
        scales = all_scales(chain, scheme)
        return ReplicatePlan(scheme, self.center == "mean", self.on_failure == "omit", scales)


class DesignReplication(Replication):
    """Replicates that are made from the strata and first-stage units."""

    def _scheme(self, sample: Sample, chain: Chain) -> Scheme:
        chain.design.check_replicable()
        stage = chain.design.stages[0]
        stages = [stage for component in chain.components for stage in component.stages]
        is_large = chain.design.first_draw.fractions.max() > _NEGLIGIBLE_FRACTION
        if is_large and any(later.multiplier.any() for later in stages[1:]):
            warn(
                "Replicates of the first stage, with its finite population correction, "
                "leave out part of the variance of later stages or of nonresponse. Use "
                "variance='taylor'. Replicates with no correction err on the safe side: for those, "
                "give sample_weight in place of population_size or inclusion_probability.",
                VarianceWarning,
            )
        scheme = self._from_stage(stage)
        if stage.averaged is None:
            return scheme
        return replace(scheme, scales=scheme.scales / (1 - stage.averaged.mean()))

    def _from_stage(self, stage: Stage) -> Scheme:
        raise NotImplementedError


def refuse_centring(stage: Stage, method: str) -> None:
    """Refuse a lonely stratum that a resampling method cannot centre."""
    if stage.centred is not None:
        asked, able = ("center", "Jackknife") if stage.pooled is None else ("adjust", "'taylor'")
        raise ValueError(
            f"{method} cannot resample a stratum with one unit, as lonely={asked!r} asks. "
            f"Use lonely='collapse', or WaldInterval with {able}."
        )


def read_variance(variance: Any) -> Replication | None:
    """Check the option ``variance``; None stands for linearisation."""
    if isinstance(variance, Replication):
        return variance
    also = "an instance of Jackknife, Bootstrap, BalancedRepeated or SuppliedReplicates"
    check_choice("variance", variance, ("taylor",), also=also)
    return None
