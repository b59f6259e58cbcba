"""What the likelihoods of an outcome with several levels share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skcalib._statistics.likelihoods.newton import Likelihood
from skcalib._statistics.model import Unsolvable
from skcalib._support.grouping import sums
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats


@record
class LevelLikelihood(Likelihood):
    """Each row is at one of K `levels`; `y` holds its position among them."""

    y: Codes
    levels: Sequence[Any]

    def shares(self, weights: Floats) -> Floats:
        """Return each level's share of the weight."""
        return np.asarray(sums(self.y, weights, len(self.levels)) / weights.sum())

    def check(self, weights: Floats) -> None:
        if not (is_present := self.shares(weights) > 0).all():
            absent = [self.levels[k] for k in np.flatnonzero(~is_present).tolist()]
            raise Unsolvable(
                f"The level {listing(absent)} of y is absent from the model's rows, or has no "
                "weight there, so a coefficient is infinite. Merge it with another level."
            )
