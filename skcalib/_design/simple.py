"""The classical setting of the papers: simple random samples within strata."""

import numpy as np

from skcalib._design.record import Design
from skcalib._support.grouping import sums
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats

# Weights this close are equal: they are often stored in single precision.
_ROUNDING = 1e-6


@record
class Strata:
    """Each row's stratum, and each stratum's sample size n_h and share W_h."""

    codes: Codes
    sizes: Floats
    shares: Floats

    def total(self, values: Floats) -> Floats:
        """Add up `values` in each stratum."""
        return sums(self.codes, values, len(self.sizes))

    def mean(self, values: Floats) -> Floats:
        """Average `values` in each stratum."""
        return self.total(values) / self.sizes


def simple_strata(design: Design, method: str, remedy: str) -> Strata:
    """Return the first phase's strata, or refuse a design that is not of this kind."""
    draw, weights = design.draws[0], design.first_phase_weights
    if draw.unit is not None and len(draw.stratum) < len(weights):
        raise ValueError(f"{method} cannot honour clusters= of several rows. {remedy}")
    if design.unequal is not None:
        raise ValueError(
            f"{method} is for simple random samples, so it cannot honour joint_probabilities= or "
            f"an inclusion_probability that varies within a stratum. {remedy}"
        )
    codes = draw.row_stratum
    totals = sums(codes, weights, len(draw.sizes))
    unequal = ~(np.abs(weights / (totals / draw.sizes)[codes] - 1) <= _ROUNDING)
    if unequal.any():
        where = draw.describe(np.arange(len(totals)) == codes[unequal.argmax()])
        raise ValueError(
            f"{method} needs equal weights above zero within each stratum, but sample_weight "
            f"varies in {where}. {remedy}"
        )
    return Strata(codes, draw.sizes, totals / totals.sum())
