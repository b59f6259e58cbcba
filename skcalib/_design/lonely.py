"""A stage's variance multipliers, and the remedies for a stratum with one unit.

A stratum's multiplier is (1 − f) n/(n − 1). With n = 1 and f < 1 the stratum is *lonely*: it has
a variance, but no second unit to estimate it from.
"""

from dataclasses import replace

import numpy as np

from skcalib._design.draw import Draw
from skcalib._design.variance import Stage
from skcalib._support.grouping import some, sums
from skcalib._support.typing import Codes, Floats

LONELY = ("raise", "certainty", "center", "adjust", "average", "collapse")
# Weights that came from the strata's sizes would change with the strata, and so would the estimate.
MERGE_STRATA = "Merge strata, and pass the weights that the rows had before as sample_weight."


def make_stage(draw: Draw, correction: Floats, top: Codes, lonely: str, noun: str) -> Stage:
    """Build the stage whose multipliers are `correction` × n/(n − 1).

    A stratum, called a `noun`, with one unit and a `correction` above zero is lonely.
    Those that `collapse` could not merge are averaged.
    """
    unit, stratum, sizes = draw.unit, draw.stratum, draw.sizes
    multiplier = correction * sizes / np.maximum(sizes - 1, 1)
    alone = (sizes == 1) & (correction > 0)
    if not some(alone):
        return Stage(unit, stratum, sizes, multiplier, top)
    where = draw.describe(alone, noun)
    if lonely == "raise":
        raise ValueError(
            f"There is only one sampled unit in {where}, so the variance there "
            "cannot be estimated. Set lonely= to 'collapse' (merges strata for the variance), "
            "'average', 'adjust', 'center' or 'certainty' (adds no variance)."
        )
    if lonely in ("center", "adjust"):
        return Stage(unit, stratum, sizes, multiplier, top, centred=~alone)
    if lonely == "certainty":
        return Stage(unit, stratum, sizes, multiplier * ~alone, top)
    if not (correction[~alone] > 0).any():
        raise ValueError(
            f"lonely={lonely!r} needs a stratum with two or more sampled units to "
            f"borrow from, but only one unit was sampled in {where}. Use "
            "lonely='center'."
        )
    return Stage(unit, stratum, sizes, multiplier * ~alone, top, averaged=alone)


def centre_on_all(stage: Stage, unit: Codes | None, chances: Floats) -> Stage:
    """Take the squares of a first stage's lonely units about the mean of all its units.

    `unit` and `chances` are each row's first-stage unit and its chance, as drawn. A certain
    cluster that became a stratum still counts as one unit, and what it holds as a later stage.
    """
    if stage.centred is None:
        return stage
    strata = stage.row_stratum
    counts = stage.sizes if unit is None else sums(strata, 1 / np.bincount(unit)[unit], 0)
    counted = stage.centred | (sums(strata, chances < 1, 0) > 0)
    return replace(stage, multiplier=stage.multiplier * counted, pooled=counts)


def collapse(sizes: Floats, fractions: Floats, weight_sums: Floats) -> Codes:
    """Map strata to merged ones in which no sampled stratum is lonely.

    Lonely strata are pooled. If there is just one, it joins the sampled stratum
    whose sum of weights is nearest its own.
    """
    merged = np.arange(len(sizes))
    alone = (sizes == 1) & (fractions < 1)
    hosts = ((sizes > 1) & (fractions < 1)).nonzero()[0]
    if alone.sum() > 1:
        merged[alone] = alone.argmax()
    elif alone.any() and len(hosts):
        merged[alone] = hosts[np.abs(weight_sums[hosts] - weight_sums[alone]).argmin()]
    return np.unique(merged, return_inverse=True)[1]
