"""The bootstrap of a Poisson sample, whose size must vary as the sample's did.

On average it gives a total the variance Σ (1 − π) t². Certain clusters that were subsampled are
strata of fixed size, and are resampled in the usual way.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skcalib._design.variance import Stage
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._variance.replicated.schemes import Resamples, Scheme, to_rows


@record
class PoissonBootstrap(Scheme):
    """Independent factors 1 + √(1 − π) (m − 1), where m is a Poisson count with mean 1."""

    stage: Stage
    #: The bootstrap of the other strata.
    others: Resamples

    def __iter__(self) -> Iterator[Floats]:
        stage, generator = self.stage, np.random.default_rng([self.others.seed, 1])
        assert stage.poisson is not None
        corrections = (stage.multiplier * stage.poisson)[stage.stratum]
        if stage.emphasis is not None:
            corrections = corrections * stage.emphasis
        roots = np.sqrt(corrections)
        for factors in self.others:
            counts = generator.poisson(size=len(roots)).astype(float)
            yield factors * to_rows(stage, 1 + roots * (counts - 1))


def fixed_size_part(stage: Stage) -> Stage:
    """Return the stage with no variance in its Poisson stratum."""
    assert stage.poisson is not None
    assert stage.centred is not None
    centred = stage.centred | stage.poisson
    return replace(
        stage,
        multiplier=np.where(stage.poisson, 0.0, stage.multiplier),
        centred=None if centred.all() else centred,
        emphasis=None,
        poisson=None,
    )
