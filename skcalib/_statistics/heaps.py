"""Heaps: values that many rows share, as rounded incomes do.

A statistic that counts the rows on one side of a quantile jumps when the quantile passes from
one heap to the next, and no derivative shows that. What matters is the heap's share of the
weight beside the standard error of the share below the quantile, √(q (1 − q)/n) at Kish's n.
"""

import numpy as np

from skcalib._statistics.outcomes import Domains
from skcalib._support.grouping import cross
from skcalib._support.messages import warn
from skcalib._support.typing import Floats
from skcalib._weighting.chain import Chain
from skcalib.exceptions import VarianceWarning

# Rows that agree in fewer first-stage units than this are one household, or agree by chance.
_LEAST_UNITS = 4


def heap_sizes(y: Floats, quantiles: Floats, q: float, domains: Domains, chain: Chain) -> Floats:
    """Return the share of each domain that lies at its quantile, in those standard errors."""
    weights, groups = np.abs(chain.weights), domains.codes(len(y))
    is_tied = (y == domains.per_row(quantiles)) & (groups < domains.size) & (weights > 0)
    unit, tied_groups = chain.design.draws[0].unit, groups[is_tied]
    if unit is not None and is_tied.any():
        tied_groups = cross(unit[is_tied], len(unit), tied_groups, domains.size)[2]
    n_units = np.bincount(tied_groups, minlength=domains.size)
    sizes = domains.total(weights * is_tied) / np.sqrt(q * (1 - q) * domains.total(weights**2))
    is_sampled = (chain.design.fractions < 1).any()
    return np.where((n_units >= _LEAST_UNITS) & is_sampled, sizes, 0.0)


def warn_of_heap(place: str) -> None:
    """Warn of a heap; `place` says where it is."""
    warn(
        f"Many rows share one value {place}, as rounded or banded amounts do. The estimate "
        "then jumps from sample to sample, and its limits may be much too short. A "
        "Bootstrap's standard error counts the jumps; linearisation and the jackknife do not.",
        VarianceWarning,
    )
