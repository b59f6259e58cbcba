"""Warn of a model whose cases all lie in one first-stage unit.

The scores add up to zero, so that unit's total is fixed by the other units, which have no case and
hardly vary. Which rows are cases then adds nothing to the variance, though it decides the slopes.
"""

from collections.abc import Mapping

import numpy as np

from skcalib._design.draw import Draw
from skcalib._statistics.labels import name_results
from skcalib._statistics.outcomes import Domains
from skcalib._statistics.regression import Regression
from skcalib._support.grouping import some, sums
from skcalib._support.messages import warn
from skcalib._support.typing import Mask
from skcalib._weighting.chain import Chain
from skcalib.exceptions import VarianceWarning


def warn_of_lone_cases(model: Regression, chain: Chain, kinds: Mapping[str, Mask]) -> None:
    """Check each kind of case. A key of `kinds` completes "every row with"."""
    design, domains, has_weight = chain.design, model.domains, chain.weights != 0
    draw = design.first_draw
    for kind, is_case in kinds.items():
        is_lone = _in_one_unit(is_case & has_weight, draw, domains)
        if not some(is_lone):
            continue
        is_sampled = design.fractions[draw.row_stratum] < 1
        is_lone &= domains.total(is_case & has_weight & is_sampled) > 0
        # These domains have messages of their own.
        is_lone &= ~_in_one_unit(has_weight, draw, domains)
        is_lone &= [solution is not None for solution in model.solutions]
        if some(slopes := is_lone[:, None] & ~model.is_intercept):
            warn(
                f"One row or cluster holds every row with {kind}, so the standard errors of "
                f"{name_results(model, slopes)} may be far too small, and no interval mends that. "
                "Widen the domain, or merge levels of y.",
                VarianceWarning,
            )


def _in_one_unit(chosen: Mask, draw: Draw, domains: Domains) -> Mask:
    """Mark the domains that have `chosen` rows, all in one unit."""
    rows = np.flatnonzero(chosen)
    unit, group = rows if draw.unit is None else draw.unit[rows], domains.codes(len(chosen))[rows]
    any_unit = np.full(domains.size + 1, -1)
    any_unit[group] = unit
    n_elsewhere = sums(group, unit != any_unit[group], domains.size + 1)
    return np.asarray((any_unit >= 0) & (n_elsewhere == 0))[:-1]
