"""Replicates made from the design: jackknife, bootstrap and half-samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcalib._design.variance import Stage
from skcalib._inputs.options import check_integer, check_number, make_generator
from skcalib._support.grouping import representatives
from skcalib._support.typing import Seed
from skcalib._variance.replicated.base import DesignReplication, refuse_centring
from skcalib._variance.replicated.poisson import PoissonBootstrap, fixed_size_part
from skcalib._variance.replicated.replay import check_count
from skcalib._variance.replicated.schemes import (
    DeleteOne,
    HalfSamples,
    Resamples,
    Scheme,
    correction,
)


class Jackknife(DesignReplication):
    """Leave out one first-stage unit at a time: JK1, or JKn if there are strata.

    The other units of its stratum are weighted up, except under Poisson sampling.

    Parameters
    ----------
    %(replication_parameters)s

    See Also
    --------
    Bootstrap : Needs fewer replicates when there are many units.
    SuppliedReplicates : Uses the replicate weights that came with a file.

    References
    ----------
    Wolter, K. M. (2007). Introduction to Variance Estimation, 2nd edition. Springer.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("cluster")
    >>> model = sk.WaldInterval(variance=sk.Jackknife())
    >>> model = model.fit(schools, "api00", clusters="dnum", population_size="fpc")
    >>> round(model.standard_error_, 2)
    26.33
    """

    def _from_stage(self, stage: Stage) -> Scheme:
        units = (stage.multiplier[stage.stratum] > 0).nonzero()[0]
        check_count(len(units))
        shrinkage = (np.maximum(stage.sizes - 1, 1) / stage.sizes) ** 2
        if stage.poisson is not None:
            shrinkage[stage.poisson] = 1
        emphasis = 1.0 if stage.emphasis is None else stage.emphasis[units]
        scales = (stage.multiplier * shrinkage)[stage.stratum[units]] * emphasis
        return DeleteOne(scales, stage, units)


@dataclass(eq=False, repr=False)
class Bootstrap(DesignReplication):
    """Rao and Wu's rescaled bootstrap: draw n − 1 of each stratum's n units.

    Under Poisson sampling each unit is drawn independently, a Poisson number of times.

    Parameters
    ----------
    n_replicates : int, default=500
        The number of replicates.
    random_state : int or numpy.random.Generator, optional
        Makes the replicates repeatable.
    %(replication_parameters)s

    See Also
    --------
    Jackknife : Draws nothing at random.
    BootstrapTInterval : Takes the limits too from the bootstrap.

    References
    ----------
    Rao, J. N. K. and Wu, C. F. J. (1988). Resampling inference with complex survey data. Journal of
    the American Statistical Association, 83, 231–241.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> model = sk.WaldInterval(variance=sk.Bootstrap(1000, random_state=0))
    >>> model = model.fit(schools, "api00", strata="stype", population_size="fpc")
    >>> 9 < model.standard_error_ < 10
    True
    """

    n_replicates: int = 500
    random_state: Seed = None

    def _from_stage(self, stage: Stage) -> Scheme:
        lost_df = int(self.center == "mean")
        if stage.poisson is None:
            return resamples(stage, self.n_replicates, self.random_state, lost_df=lost_df)
        others = resamples(
            fixed_size_part(stage), self.n_replicates, self.random_state, lost_df=lost_df
        )
        return PoissonBootstrap(others.scales, stage, others)


def resamples(
    stage: Stage, n_replicates: Any, random_state: Any, *, lost_df: int = 0, least_draws: int = 1
) -> Resamples:
    """Lay out a rescaled bootstrap."""
    count = check_integer("n_replicates", n_replicates, at_least=2)
    check_count(count)
    stage.require_fixed_size("The studentised bootstrap")
    refuse_centring(stage, "The bootstrap")
    draws = np.maximum(stage.sizes - 1, least_draws).astype(np.intp)
    seed = int(make_generator(random_state).integers(2**63))
    return Resamples(np.full(count, 1 / (count - lost_df)), stage, draws, seed)


@dataclass(eq=False, repr=False)
class BalancedRepeated(DesignReplication):
    """Balanced half-samples, for two first-stage units in each stratum.

    The number of replicates is the smallest power of two above the number of strata.

    Parameters
    ----------
    fay : float, default=0
        Fay's coefficient, from 0 to below 1: the factor on the half that is left out.
    %(replication_parameters)s

    See Also
    --------
    Jackknife, Bootstrap : Serve any number of units a stratum.
    SuppliedReplicates : Uses the replicate weights that came with a file.

    References
    ----------
    Wolter, K. M. (2007). Introduction to Variance Estimation, 2nd edition. Springer.

    Judkins, D. (1990). Fay's method for variance estimation. Journal of Official Statistics, 6,
    223–239.

    Examples
    --------
    >>> import skcalib as sk
    >>> model = sk.WaldInterval(variance=sk.BalancedRepeated(fay=0.5))
    >>> model = model.fit(None, [3, 5, 4, 8, 6, 7], strata=[1, 1, 2, 2, 3, 3])
    >>> round(model.standard_error_, 4)
    0.7638
    """

    fay: float = 0.0

    def _from_stage(self, stage: Stage) -> Scheme:
        fay = check_number("fay", self.fay, at_least=0, below=1)
        stage.require_fixed_size("BalancedRepeated")
        refuse_centring(stage, "BalancedRepeated")
        sampled = stage.multiplier > 0
        odd = sampled & (stage.sizes != 2)
        if odd.any():
            raise ValueError(
                "BalancedRepeated needs exactly two first-stage units in each stratum, but "
                f"{odd.sum()} of {len(odd)} have up to {stage.sizes[odd].max():.0f}. Use "
                "Jackknife or Bootstrap, or pass paired variance strata and clusters with "
                "sample_weight in place of population_size."
            )
        count = 2 ** int(sampled.sum()).bit_length()
        check_count(count)
        changes = ((1 - fay) * np.sqrt(correction(stage)))[stage.stratum]
        changes[representatives(stage.stratum, len(sampled))] *= -1
        scales = np.full(count, 1 / (count * (1 - fay) ** 2))
        return HalfSamples(scales, stage, sampled.cumsum()[stage.stratum], changes)
