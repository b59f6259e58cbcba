"""A first stage drawn without replacement, with unequal probabilities.

With t a unit's total weighted score and π its chance, a stratum of n units adds

    Brewer:                   n/(n − 1) Σ (1 − π_i)(t_i − t̄)²
    Sen, Yates and Grundy:    Σ_{i<j} (π_i π_j/π_ij − 1)(t_i − t_j)²
    Horvitz and Thompson:     Σ (1 − π_i) t_i²

The first two are for a fixed n, without and with the joint probabilities π_ij (units × units).
The last is for Poisson sampling. A unit with π = 1 adds nothing.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from skcalib._design.draw import Draw
from skcalib._design.variance import Pairs, Stage
from skcalib._support.grouping import cross, indicators, representatives, scale_rows, sums
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask, Sparse
from skcalib.exceptions import VarianceWarning

# Probabilities are often stored in single precision, or printed to a few digits.
_SINGLE = 1e-6
_PRINTED = 1e-3
# A mean weight in certain clusters that adjustments alone seldom reach.
_SUBSAMPLED = 1.5
# Pairs count as independent if they show less than this share of a fixed size's dependence.
_UNLINKED = 0.05
# Corrections that differ by less than this are equal.
_ROUNDING = 1e-12
# A sampling fraction below this comes from a huge population_size that is meant to correct nothing.
_NO_CORRECTION = 1e-15


@record
class Unequal:
    """The inclusion probabilities of a first stage, `draw`."""

    draw: Draw
    #: The chance of each row's unit.
    chances: Floats
    #: Over the units, the matrix L for which t′Lt is Sen, Yates and Grundy's sum; else None.
    form: Sparse | None
    #: Whether each unit was drawn independently of the others, so that n is random.
    is_poisson: bool = False

    def set_aside_certain(self, draw: Draw) -> Draw:
        """Move each stratum's certain units to a new stratum, taken whole.

        Strata mean nothing to independent draws, so under Poisson sampling they are first merged.
        """
        chances = self.chances[draw.first_rows]
        if self.is_poisson:
            draw = replace(draw.merge(np.zeros(len(draw.sizes), dtype=np.intp)), names=None)
        stratum, old, _ = cross(draw.stratum, len(draw.sizes), (chances == 1).astype(np.intp), 2)
        sizes = np.bincount(stratum).astype(float)
        names = None if draw.names is None else draw.names[old]
        return Draw(draw.unit, stratum, sizes, _population(stratum, sizes, chances), names)

    def unit_chances(self, draw: Draw) -> Floats:
        """Return each unit's chance in `draw`, where certain units may have become strata."""
        chances = self.chances[draw.first_rows]
        return np.where(chances < 1, chances, draw.fractions[draw.stratum])

    def uncertain_strata(self, draw: Draw) -> Mask:
        """Mark the strata of `draw` whose units are first-stage units with a chance below 1."""
        return sums(draw.stratum, self.chances[draw.first_rows] < 1, 0) > 0

    def with_poisson_squares(self, stage: Stage, draw: Draw) -> Stage:
        """Give the stratum of independent draws Horvitz and Thompson's Σ (1 − π) t²."""
        poisson = self.uncertain_strata(draw)
        in_poisson = poisson[draw.stratum]
        if not in_poisson.any():
            return stage
        corrections = 1 - self.unit_chances(draw)
        mean = corrections[in_poisson].mean()
        return replace(
            stage,
            multiplier=np.where(poisson, mean, stage.multiplier),
            centred=~poisson if stage.centred is None else stage.centred & ~poisson,
            emphasis=_unless_even(np.where(in_poisson, corrections / mean, 1.0)),
            poisson=poisson,
        )

    def refine(self, stage: Stage, draw: Draw) -> Stage:
        """Turn a stage that has each stratum's mean correction into the exact one."""
        corrections = 1 - self.unit_chances(draw)
        mean = (sums(draw.stratum, corrections, 0) / draw.sizes)[draw.stratum]
        # The two squares of a stratum of two are equal, so their mean correction is exact.
        differs = (mean > 0) & (draw.sizes > 2)[draw.stratum]
        emphasis = np.divide(corrections, mean, out=np.ones(len(mean)), where=differs)
        if self.form is None:
            return replace(stage, emphasis=_unless_even(emphasis))
        rows = draw.first_rows
        original = rows if self.draw.unit is None else self.draw.unit[rows]
        strata = sums(draw.stratum, self.chances[rows] < 1, 0) > 1
        if len(np.unique(self.draw.stratum[original[strata[draw.stratum]]])) > strata.sum():
            raise ValueError(
                "Strata cannot be collapsed under joint_probabilities, which gives no variance "
                "between them. Use lonely='center', or inclusion_probability alone."
            )
        choice = indicators(original, len(self.draw.stratum))
        shares = np.divide(1, stage.multiplier, out=np.zeros(len(strata)), where=strata)
        form = scale_rows(choice @ self.form @ choice.T, shares[draw.stratum])
        return replace(stage, pairs=Pairs(strata, form))


def describe_unequal(
    draw: Draw, chances: Floats, joint: Floats | str | None
) -> tuple[Draw, Unequal | None]:
    """Check the probabilities. Return `draw` with its mean fractions, and what that leaves out."""
    rows = draw.first_rows
    unit_chances = chances[rows]
    if draw.unit is not None:
        varies = np.abs(chances / unit_chances[draw.unit] - 1) > _SINGLE
        if varies.any():
            row = varies.argmax()
            raise ValueError(
                f"inclusion_probability varies within the cluster of row {row}: it is "
                f"{chances[row]:.6g} there and {unit_chances[draw.unit[row]]:.6g} elsewhere. It "
                "is the chance of the first-stage unit; later stages enter sample_weight."
            )
        chances = unit_chances[draw.unit]
    _refuse_other_fractions(draw, unit_chances)
    draw = replace(draw, population=_population(draw.stratum, draw.sizes, unit_chances))
    if isinstance(joint, str):
        return draw, Unequal(draw, chances, None, is_poisson=True)
    stratum_chances = unit_chances[representatives(draw.stratum, len(draw.sizes))]
    if joint is None and np.array_equal(unit_chances, stratum_chances[draw.stratum]):
        return draw, None
    form = None if joint is None else _yates_grundy(joint, unit_chances, draw)
    return draw, Unequal(draw, chances, form)


def warn_if_subsampled(draw: Draw, chances: Floats, weights: Floats) -> None:
    """Warn if the weights of certain clusters show a later stage that `fit` was not told of."""
    certain = weights[chances == 1]
    if draw.unit is not None and certain.sum() > _SUBSAMPLED * len(certain):
        warn(
            "Clusters with an inclusion_probability of 1 add no variance, yet their rows have a "
            f"mean sample_weight of {certain.mean():.3g}. If they were subsampled, the variance "
            "is too small: give the next stage too, as clusters=[first, second].",
            VarianceWarning,
        )


def _unless_even(emphasis: Floats) -> Floats | None:
    return emphasis if np.ptp(emphasis) > _ROUNDING else None


def _population(stratum: Codes, sizes: Floats, chances: Floats) -> Floats:
    """Return the sizes at which the sampling fractions are the strata's mean chances."""
    return sizes * (sizes / sums(stratum, chances, 0))


def _refuse_other_fractions(draw: Draw, chances: Floats) -> None:
    """Refuse a first-stage `population_size`, unless it says the same or corrects nothing."""
    fractions = draw.fractions[draw.stratum]
    if ((fractions > _NO_CORRECTION) & (np.abs(fractions / chances - 1) > _SINGLE)).any():
        raise ValueError(
            "inclusion_probability and population_size give the first stage different finite "
            "population corrections. Omit population_size, or with several stages pass None "
            "as its first entry."
        )


def _yates_grundy(joint: Floats, chances: Floats, draw: Draw) -> Sparse:
    """Check the matrix, and return the form of Σ_{i<j} (π_i π_j/π_ij − 1)(t_i − t_j)²."""
    n_units = len(chances)
    if joint.shape != (n_units, n_units):
        raise ValueError(
            f"joint_probabilities has shape {joint.shape}, but the sample has {n_units:,} "
            "first-stage units. Give a row and a column to each sampled unit, in order of "
            "first appearance."
        )
    order = draw.first_rows.argsort()
    chances, stratum = chances[order], draw.stratum[order]
    _check_joint(joint, chances)
    products, together = np.outer(chances, chances), stratum[:, None] == stratum
    _refuse(
        ~together & (np.abs(joint / products - 1) > 10 * _PRINTED),
        joint,
        "Units of different strata are drawn independently, so it must be the product of "
        "their inclusion probabilities. If they were not, omit strata.",
    )
    together &= (chances < 1) & (chances < 1)[:, None]
    np.fill_diagonal(together, False)
    links = np.where(together, products / joint - 1, 0.0)
    _refuse_independence(links, np.where(together.any(axis=0), 1 - chances, 0), stratum, draw)
    form = np.diag(links.sum(axis=0) + links.sum(axis=1)) - links - links.T
    place = order.argsort()
    return sparse.csr_array(form[np.ix_(place, place)] / 2)


def _refuse_independence(links: Floats, corrections: Floats, stratum: Codes, draw: Draw) -> None:
    """Refuse the matrix of a Poisson sample, to which Sen, Yates and Grundy give no variance.

    With a fixed sample size, a unit's `links` π_i π_j/π_ij − 1 add up to about its correction
    1 − π_i. With independent draws they are zero, apart from rounding.
    """
    n_units, expected = sums(stratum, corrections > 0, 0), sums(stratum, corrections, 0)
    is_unlinked = np.abs(sums(stratum, links.sum(axis=0), 0)) < _UNLINKED * expected
    is_unlinked &= sums(stratum, np.abs(links).max(axis=0) > _UNLINKED, 0) == 0
    # A pair can have the product of its chances by coincidence, but not every one of several.
    is_everywhere = n_units.sum() > 2 and is_unlinked[n_units > 0].all()
    if is_everywhere:
        raise ValueError(
            "joint_probabilities says that the units were drawn independently, but the "
            "Sen-Yates-Grundy variance needs a fixed sample size. For Poisson sampling, pass "
            "joint_probabilities='independent'."
        )
    if (is_unlinked := is_unlinked & (n_units > 2)).any():
        raise ValueError(
            f"joint_probabilities says that the units of {draw.describe(is_unlinked)} were drawn "
            "independently, but the Sen-Yates-Grundy variance needs a fixed sample size. Fit "
            "those strata by themselves, with joint_probabilities='independent', and add the "
            "two totals and their variances."
        )


def _check_joint(joint: Floats, chances: Floats) -> None:
    _refuse(
        ~(joint > 0),
        joint,
        "Two units that were both drawn had a chance above zero; across strata it is the "
        "product of their inclusion probabilities.",
    )
    _refuse(
        np.abs(joint / joint.T - 1) > _PRINTED,
        joint,
        "The entry across the diagonal differs, but the matrix must be symmetric.",
    )
    _refuse(
        np.diag(np.abs(joint.diagonal() / chances - 1) > _PRINTED),
        joint,
        "The diagonal must hold inclusion_probability, for the units in order of first appearance.",
    )
    _refuse(
        joint > np.minimum.outer(chances, chances) * (1 + _PRINTED),
        joint,
        "A pair cannot be likelier than either of its units. Check the order of the units.",
    )
    _refuse(
        joint * (1 + _PRINTED) < np.add.outer(chances, chances) - 1,
        joint,
        "A pair's chance is at least the sum of its units' less 1. Check the order of the units.",
    )


def _refuse(faults: Mask, joint: Floats, reason: str) -> None:
    if faults.any():
        row, column = divmod(int(faults.argmax()), len(joint))
        raise ValueError(
            f"joint_probabilities is {joint[row, column]:.6g} in row {row}, column {column} "
            f"(counting from 0). {reason}"
        )
